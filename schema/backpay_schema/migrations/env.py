"""Alembic runs this on the connection that `backpay_schema.migrate` hands it."""

from alembic import context

from backpay_schema.tables import SCHEMA

context.configure(connection=context.config.attributes["connection"], version_table_schema=SCHEMA)
context.run_migrations()
