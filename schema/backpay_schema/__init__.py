"""The store in PostgreSQL: tables, migrations, guards, reads and writes, and the embedded server."""
