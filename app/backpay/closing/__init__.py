"""Closes a book, and proves what was closed."""
