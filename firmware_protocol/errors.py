"""Errors and warnings meant for people. They live in the lowest layer so that all can use them."""

import warnings


class InputError(ValueError):
    """Something the user gave cannot be used. The message names the place, the cause and the cure.

    The command line prints it without a traceback and exits with status 2.
    """


class DataWarning(UserWarning):
    """The data can be used, but something about it should make the user doubt the result."""


def warn(text: str) -> None:
    warnings.warn(text, DataWarning, stacklevel=3)
