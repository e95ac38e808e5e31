"""Gradient ascent on phases, precoders and positions."""
