"""Scenes, floor plans, channels and results on disk."""
