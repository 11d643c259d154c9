"""Extract, transform and load: `files` reads a file, `loads` plans its rows for the store, and `snapshots` rebuilds
from the store what was known.
"""
