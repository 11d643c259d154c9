"""Turns the TOML of a model or a scenario, and the typed cells of its tables and curves, into objects of `model`.

`model_file.py` is the way in. Nothing here opens a file: see `sheets.Opener`.
"""
