"""Libraries that only some users need."""

from importlib import import_module
from typing import Any

from hpcgsm.base.errors import InputError


def imported(module: str, extra: str, purpose: str) -> Any:
    try:
        return import_module(module)
    except ImportError:
        raise InputError(f'{purpose} needs {module}. In hpcgsm\'s folder, run: pip install ".[{extra}]"') from None
