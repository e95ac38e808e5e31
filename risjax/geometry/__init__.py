"""Rooms, sight lines, shadows and coverage."""
