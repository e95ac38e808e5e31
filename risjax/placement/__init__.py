"""Where do panels go?"""
