"""Estimates a basis from the histories in a book or a file."""
