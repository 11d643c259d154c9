"""The one error and the one warning that callers see."""

import warnings
from collections.abc import Iterator
from contextlib import contextmanager

from backpay_etl.errors import InputError
from backpay_schema.errors import StoreError
from backpay_valuation.errors import ModelError


class BackpayError(Exception):
    """A refusal. The message names the cause and the remedy, and nothing was written."""


class BackpayWarning(UserWarning):
    """The work was done, but something in it needs checking."""


def warn(message: str) -> None:
    warnings.warn(message, BackpayWarning, stacklevel=2)


def printable(text: str) -> str:
    """Text that cannot steer a terminal."""
    return text if text.isprintable() else "".join(c if c.isprintable() else repr(c)[1:-1] for c in text)


@contextmanager
def refusals() -> Iterator[None]:
    """Gives the refusals of the inner packages one public type."""
    try:
        yield
    except (InputError, ModelError, StoreError) as error:
        raise BackpayError(str(error)) from None
