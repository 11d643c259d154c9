"""The store in PostgreSQL: its tables, migrations and guards, the hash chain, and the embedded server.

`store.py` is the way in: it hands out a `BookReader` or a `BookWriter`, each for one transaction.
"""
