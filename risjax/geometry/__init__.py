"""Who sees what?"""
