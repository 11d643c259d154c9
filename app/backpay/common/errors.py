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
    """A warning that the work was done, but that something in it needs checking."""


def warn(message: str) -> None:
    """Issues a `BackpayWarning`."""
    warnings.warn(message, BackpayWarning, stacklevel=2)


def printable(text: str) -> str:
    """The text with its control characters escaped, so that it cannot steer a terminal."""
    return text if text.isprintable() else "".join(c if c.isprintable() else repr(c)[1:-1] for c in text)


@contextmanager
def refusals() -> Iterator[None]:
    """Turns the refusals of the inner packages into `BackpayError`. It serves as a decorator too."""
    try:
        yield
    except (InputError, ModelError, StoreError) as error:
        raise BackpayError(str(error)) from None
