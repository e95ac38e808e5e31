"""What does a network choose?"""
