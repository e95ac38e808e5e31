"""Placement networks and their training."""
