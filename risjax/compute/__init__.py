"""How does it run fast, on any device?"""
