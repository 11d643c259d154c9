"""Rebuilds from the store what was known at any moment."""
