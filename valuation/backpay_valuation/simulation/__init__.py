"""Simulates what happens to insured lives, and what the insurer learns of it and when."""
