"""A configuration that has been read, and whose settings make sense together."""

import os
from collections.abc import Mapping, Sequence

from hpcgsm.base.errors import InputError
from hpcgsm.config.load import ConfigSource, read_config
from hpcgsm.config.schema import Config
from hpcgsm.problem.combinations import conflicts


def load_config(source: ConfigSource, overrides: Sequence[str] = ()) -> Config:
    """It is as `read_config`, and also refuses what the model's parts cannot do together. It reads no data."""
    config = read_config(source, overrides)
    if found := conflicts(config):
        origin = "the configuration" if isinstance(source, Mapping) else os.fspath(source)
        raise InputError("\n  ".join([f"In {origin}:", *found]))
    return config
