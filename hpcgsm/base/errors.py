"""Failures that get a plain message in place of a traceback."""

import sys
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from difflib import get_close_matches
from numbers import Integral


class HpcgsmError(Exception):
    """The program could not do what was asked."""

    exit_status = 1


class InputError(HpcgsmError, ValueError):
    """The data or the configuration cannot be used as they are."""

    exit_status = 2


class StoppedError(HpcgsmError):
    """A signal or the walltime ended the fit early. Fitting again resumes it."""

    exit_status = 75


def warn(text: str) -> None:
    print(f"warning: {text}", file=sys.stderr, flush=True)


def require_count(name: str, count: object, least: int = 1, most: int | None = None) -> None:
    if not (isinstance(count, Integral) and int(count) >= least):
        raise InputError(f"{name} must be a whole number, and at least {least}, not {count!r}.")
    if most is not None and int(count) > most:
        raise InputError(f"{name} can be at most {most:,}, not {int(count):,}.")


def suggestion(name: str, known: Iterable[str]) -> str:
    """Gives a sentence that offers the nearest known name, or else all of them."""
    known = list(known)
    if nearest := get_close_matches(name.lower(), known, n=1):
        return f"Did you mean {nearest[0]!r}?"
    return f"The choices are {listing(known)}." if known else ""


def listing(names: Iterable[str], most: int = 10) -> str:
    names = list(names)
    return ", ".join(names[:most]) + (f" and {len(names) - most} more" if len(names) > most else "")


def describe(error: BaseException) -> str:
    """Gives the message for a user, which names the kind of error only when it is not one of ours."""
    return str(error) if isinstance(error, HpcgsmError | OSError) else f"{type(error).__name__}: {error}"


@contextmanager
def explaining_failed_algebra() -> Iterator[None]:
    from numpy.linalg import LinAlgError

    try:
        yield
    except LinAlgError as error:
        raise HpcgsmError(
            "The fit's numbers have grown too far apart for double precision. Check that the data have no wild values, "
            "and that [fixed] and [priors] suit their units."
        ) from error
