"""The one error type of this package."""


class StoreError(Exception):
    """The store cannot be reached, or refuses what was asked. The message names the remedy."""
