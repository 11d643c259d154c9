"""The one error type of this package."""


class InputError(ValueError):
    """A file or an argument that cannot be taken. The message names the place and the remedy."""
