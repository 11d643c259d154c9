"""Reads any file or data frame into a typed table. Nothing else in backpay reads a table from a file."""
