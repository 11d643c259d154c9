"""Reads model files, scenarios, and the cells of the tables and curves that they refer to."""
