"""The roles that `init --roles` offers on a shared server, and the rights that each has."""

from psycopg import errors, sql

from .connection import Database
from .errors import StoreError
from .past_rows import ENDING
from .reading import TABLES

_WRITING = {"head": "UPDATE (turn)", "loads": "INSERT", "links": "INSERT"}
_SEALING = _WRITING | {"head": "UPDATE (turn, sealed_until)"}
_BASIS = ("model_versions", "model_files", "schedules", "reverts")
_CLOSING = ("preparations", "corrected_models", "runs", "run_rates", "results", "adjustments")
# No role may switch approval off, for a preparer could then approve their own draft. That is left to the owner.
_RIGHTS: dict[str, dict[str, str]] = {
    "reader": {},
    "loader": _WRITING
    | {str(table): f"INSERT, UPDATE ({', '.join(ENDING)})" for table in TABLES}
    | dict.fromkeys(("reverts", "undone_endings"), "INSERT"),
    "preparer": _SEALING | dict.fromkeys((*_BASIS, *_CLOSING), "INSERT"),
    "approver": _SEALING | {"approvals": "INSERT"},
}
_LONGEST_NAME = 63  # bytes


def grant_roles(database: Database) -> list[str]:
    """Gives each role its rights, and lists the roles. They are named after the database, and created if missing."""
    with database.transaction(writing=True) as connection:
        owns = "SELECT pg_has_role(relowner, 'USAGE') FROM pg_class WHERE oid = 'backpay.head'::regclass"
        if connection.execute(owns).fetchall() != [(True,)]:
            raise StoreError("Only the book's owner can grant its roles. Run `backpay init --roles` as the owner.")
        connection.execute("SELECT FROM backpay.head FOR UPDATE")
        names = [f"{connection.info.dbname}_{duty}" for duty in _RIGHTS]
        if max(len(name.encode()) for name in names) > _LONGEST_NAME:
            raise StoreError(f"{names[2]} is too long for the name of a role. Give the database a shorter name.")
        for name, rights in zip(names, _RIGHTS.values(), strict=True):
            if not connection.execute("SELECT FROM pg_roles WHERE rolname = %s", [name]).rowcount:
                try:
                    connection.execute(sql.SQL("CREATE ROLE {} NOLOGIN").format(sql.Identifier(name)))
                except errors.InsufficientPrivilege:
                    raise StoreError(
                        f"The book is ready, but this login may not create roles. Have an administrator create "
                        f"{', '.join(names)}, and then run `backpay init --roles` again."
                    ) from None
            for statement in (
                "GRANT USAGE ON SCHEMA backpay",
                "GRANT SELECT ON ALL TABLES IN SCHEMA backpay",
                "ALTER DEFAULT PRIVILEGES IN SCHEMA backpay GRANT SELECT ON TABLES",
                *(f"GRANT {right} ON backpay.{table}" for table, right in rights.items()),
            ):
                connection.execute(sql.SQL(f"{statement} TO {{}}").format(sql.Identifier(name)))
    return names
