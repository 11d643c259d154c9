"""Says why the server failed, and what to do about it."""

import re

import psycopg

from .errors import StoreError

_WHOLE = "The book is intact, for a change is stored whole or not at all."
# The SQLSTATEs, the words of an error that comes without one, and the advice. The first that fits is given.
_CAUSES = (
    (
        "53100",
        "no space left on device|disk quota exceeded",
        f"The server's disk is full. {_WHOLE} Free some space there",
    ),
    ("53200", "out of memory", f"The server ran out of memory. {_WHOLE} Give it more"),
    (
        "53300",
        "too many c|connection slots|no more connections|query_wait_timeout",
        "The server or its pooler has no connection free, and a change needs two. Wait, or allow more",
    ),
    (
        "25006",
        "session is read-only",
        "No server that takes writes was reached: this one is a standby, or set to read only. Name the primary",
    ),
    ("40001", "conflict with recovery", "The standby ended the read to keep up. Name the primary"),
    (
        "25P03|25P04|57P05",
        "transaction timeout|client_idle_timeout|query.timeout",
        f"A time limit of the server or its pooler ended the work. {_WHOLE} Have it lifted for this user",
    ),
    (
        "",
        "transaction blocks not allowed",
        "The pooler allows no transactions. Set its pool_mode to transaction or session",
    ),
    (
        "57P03",
        "database system is (starting|shutting|in recovery|not yet)",
        "The server is starting, stopping or recovering. Wait until it is up",
    ),
    (
        "57P01|57P02",
        "closed the connection|connection is (lost|closed)|terminating connection|conn crashed|no connection to the"
        "|eof detected|closed unexpectedly|connection reset",
        f"The server stopped or the connection broke, and the server's log says why. {_WHOLE} See that it is up",
    ),
    ("42501", "permission denied for", "This user lacks a right. Have the book's owner grant it"),
    (
        "28000|28P01",
        "authentication failed|no password supplied|pg_hba",
        "The server refused the login. Check the user and the password",
    ),
    ("", "certificate", "The server's certificate is not trusted. Name its authority's file as sslrootcert in the URL"),
)
_OTHERWISE = "Check that the server is running, that --db or BACKPAY_DB names it, and that this user has the rights"


def explained(error: BaseException, label: str) -> StoreError:
    """The refusal for a driver's error in the database that is called `label`."""
    text = str(error).strip() or type(error).__name__
    reason = text.splitlines()[0].removeprefix("connection failed: ").rstrip(".")
    if isinstance(error, psycopg.IntegrityError | psycopg.DataError):
        return StoreError(f"The store refused the change: {reason}. Nothing was written.")
    state = getattr(error, "sqlstate", None)
    fitting = (
        advice
        for states, words, advice in _CAUSES
        if state in states.split("|") or re.search(words, text, re.IGNORECASE)
    )
    return StoreError(f"Cannot use {label}: {reason}. {next(fitting, _OTHERWISE)}; then run the command again.")
