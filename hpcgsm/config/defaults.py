"""The defaults that depend on the method: the likelihood estimators take the papers' choices."""

from typing import Any

from hpcgsm.config.schema import PARAMETRIC_MARGINS, Config


def with_defaults_of_method(config: Config) -> Config:
    """Each section's `model_fields_set` still names only what the user wrote, which advice depends on."""
    method = config.inference.method
    if method == "mcmc":
        return config
    defaults: dict[str, dict[str, Any]] = {
        "data": {} if method == "censored" else {"threshold": "none"},
        "field": {"kind": "matern"},
        "margins": {"kind": "ranks"} | ({"joint": False} if config.margins.kind in PARAMETRIC_MARGINS else {}),
        "inference": {"resampling": "block" if method == "censored" else "parametric"},
    }
    sections = {}
    for name, keys in defaults.items():
        section = getattr(config, name)
        written = {key for key in section.model_fields_set if getattr(section, key) is not None}
        values = dict(section) | {key: value for key, value in keys.items() if key not in written}
        sections[name] = section.model_construct(written, **values)
    return config.model_copy(update=sections)
