"""Explains reserves: of one policy, between two days, and against what happened later."""
