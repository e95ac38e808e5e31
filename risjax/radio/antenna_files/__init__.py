"""Vendors' antenna patterns: tables of directions, and Planet files."""
