"""What arrives, by which paths?"""
