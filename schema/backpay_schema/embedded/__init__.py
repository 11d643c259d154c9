"""A private PostgreSQL server for a book that lives in a folder."""
