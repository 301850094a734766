"""The error that users meet. It stands here so that a role can raise it about a user's part."""


class InputError(ValueError):
    """A scenario, a file or an argument cannot be used. The message names the cause."""

    __module__ = "d2dsim.errors"  # Tracebacks, pickles and stored fingerprints hold this path.
