import uuid
from contextlib import contextmanager
from urllib.parse import quote, urlsplit

import psycopg

PASSWORD = "for tests only"


def as_login(url, login):
    """The URL of the same database for another login, whose password is PASSWORD."""
    parts = urlsplit(url)
    return f"{parts.scheme}://{login}:{quote(PASSWORD)}@{parts.netloc.rpartition('@')[2]}{parts.path}?{parts.query}"


def database_name(url):
    return urlsplit(url).path.removeprefix("/")


@contextmanager
def new_database(server, template="template0"):
    name = f"backpay_test_{uuid.uuid4().hex}"
    with psycopg.connect(server, autocommit=True) as admin:
        admin.execute(f"CREATE DATABASE {name} TEMPLATE {template} ENCODING 'UTF8'")
        parts = urlsplit(server)
        try:
            yield f"{parts.scheme}://{parts.netloc}/{name}?{parts.query}".rstrip("?")
        finally:
            admin.execute(f"DROP DATABASE {name} WITH (FORCE)")
