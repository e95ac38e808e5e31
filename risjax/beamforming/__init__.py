"""Which phases, and what rate?"""
