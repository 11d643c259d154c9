"""Checks a typed table, and plans the rows that it adds to the store."""
