"""Loads files into a book."""
