"""Errors that a user can mend, with the exit codes of the BIDS execution draft."""

from collections.abc import Iterator
from contextlib import contextmanager


class TractrelError(Exception):
    """A fault whose message names the file, the cause and the remedy."""

    exit_code = 1


class ScansFailedError(TractrelError):
    """Some scans failed; the others finished."""


class InvalidBidsError(TractrelError):
    exit_code = 16


class NothingMatchedError(TractrelError):
    exit_code = 18


class UsageError(TractrelError, ValueError):
    exit_code = 64


class BadDataError(TractrelError, ValueError):
    exit_code = 65


class MissingInputError(TractrelError, FileNotFoundError):
    exit_code = 66


class CannotWriteError(TractrelError, OSError):
    exit_code = 73


@contextmanager
def concerning(path: object) -> Iterator[None]:
    """Name the file in errors from code that sees only its arrays."""
    try:
        yield
    except BadDataError as error:
        if str(error).startswith(str(path)):
            raise
        raise BadDataError(f"{path}: {error}") from error
