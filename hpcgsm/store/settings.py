"""A run's stored settings. One that is absent counts as its default, so a new key leaves older runs as they were."""

import json
from collections.abc import Iterator
from typing import Any

from hpcgsm.config.schema import Config

Settings = dict[str, Any]
"""By section, and then by key."""


def _defaults() -> Settings:
    """Of the sections whose keys are fixed. `[fixed]` and `[priors]` have any keys, and no defaults."""
    sections = {name: getattr(field.annotation, "model_fields", {}) for name, field in Config.model_fields.items()}
    return {
        name: {key: json.loads(json.dumps(field.get_default(call_default_factory=True))) for key, field in keys.items()}
        for name, keys in sections.items()
    }


def with_defaults(settings: Settings) -> Settings:
    return settings | {name: keys | settings.get(name, {}) for name, keys in _defaults().items()}


def without_defaults(settings: Settings) -> Settings:
    """It is the same however many keys the program has gained since."""
    defaults = _defaults()
    chosen = {
        name: {key: value for key, value in keys.items() if (key, value) not in defaults.get(name, {}).items()}
        for name, keys in settings.items()
    }
    return {name: keys for name, keys in chosen.items() if keys}


def _differences(stored: Any, wanted: Any, key: str) -> Iterator[str]:
    if isinstance(stored, dict) and isinstance(wanted, dict):
        for name in {**wanted, **stored}:
            yield from _differences(stored.get(name), wanted.get(name), f"{key}.{name}" if key else name)
    elif stored != wanted:
        if key.startswith("digest."):
            yield f"the {key.removeprefix('digest.')} have changed"
        else:
            was, now = ("not set" if value is None else json.dumps(value)[:80] for value in (stored, wanted))
            yield f"{key} was {was} and is now {now}"


def first_difference(stored: Settings, wanted: Settings) -> str | None:
    """Between two identities, in words."""
    return next(_differences(with_defaults(stored), with_defaults(wanted), ""), None)
