"""Which rays get from one point to another, off walls and through them?"""
