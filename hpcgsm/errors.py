"""Failures that get a plain message in place of a traceback."""


class HpcgsmError(Exception):
    """The program could not do what was asked."""

    exit_status = 1


class InputError(HpcgsmError, ValueError):
    """The data or the configuration cannot be used as they are."""

    exit_status = 2
