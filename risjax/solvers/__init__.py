"""Which method, for this building?"""
