"""From a data file to the recommended configuration."""

import os
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from hpcgsm.base.errors import InputError, warn
from hpcgsm.base.formatting import count
from hpcgsm.config.advice import explain
from hpcgsm.config.load import PATH_KEYS, overridden, read_config
from hpcgsm.config.schema import PARAMETRIC_MARGINS
from hpcgsm.data.calendar import row_name
from hpcgsm.data.dataset import Dataset, load_dataset
from hpcgsm.parallel.pool import on_every_rank
from hpcgsm.problem.build import censored_data, rules_for
from hpcgsm.problem.configuration import load_config
from hpcgsm.problem.margins import margins_kind
from hpcgsm.recommend.choices import Recommendation, Settings
from hpcgsm.recommend.toml_text import as_overrides, is_unedited, write_configuration
from hpcgsm.store.destinations import Destinations, inputs_of

DEFAULT_OUTPUT = Path("run.toml")

File = str | os.PathLike[str]


def _seen_from(folder: Path, settings: Settings) -> Settings:
    """Gives the settings with their inputs' paths, which start at the working directory, starting at that folder."""

    def moved(own: Any) -> Any:
        if isinstance(own, list):
            return list(map(moved, own))
        is_relative = isinstance(own, str) and not os.path.isabs(os.path.expanduser(own))
        return os.path.relpath(Path.cwd() / own, folder.resolve()) if is_relative else own

    result = {name: dict(keys) for name, keys in settings.items()}
    for section, key in PATH_KEYS:
        if section != "run" and key in result.get(section, {}):
            result[section][key] = moved(result[section][key])
    return result


def _heading(dataset: Dataset, rows_a_year: float | None) -> str:
    (days, sites), dates = dataset.values.shape, dataset.dates
    span = f" from {dates[0]} to {dates[-1]}" if dates else ", with no dates"
    advice = " Return levels need data.days_per_year." * (not dates and not rows_a_year)
    size = f"The data have {sites:,} sites and {count(days, row_name(dates, rows_a_year))}{span}.{advice}"
    return "\n".join([size, *(f"As read, {own}." for own in dataset.files)])


@np.errstate(all="ignore")
def _write(values: File | Sequence[File], sites: File | None, overrides: list[str], output: File | None) -> Path:
    files: Sequence[Any] = values if isinstance(values, list | tuple) else [values]
    if not all(isinstance(own, str | os.PathLike) for own in (*files, "" if sites is None else sites)):
        raise InputError("init writes a configuration that names its data, so give the values and the sites as files.")
    paths = [os.fspath(own) for own in files]
    data = {"values": paths[0] if len(paths) == 1 else paths} | ({} if sites is None else {"sites": os.fspath(sites)})
    settings = overridden({"data": data}, overrides)
    given = read_config(settings)
    destinations = Destinations(inputs_of(given))
    if output is None:
        path = destinations.implied(DEFAULT_OUTPUT, is_unedited, "name it with --output to replace it")
    else:
        path = destinations.named(output, (".toml",))

    dataset = load_dataset(given.data)
    for text in dataset.warnings:
        warn(text)
    advice = Recommendation(dataset, settings)
    advice.complete()
    config, rules = load_config(advice.settings), rules_for(dataset)
    if refusals := list(rules(config)):
        raise InputError("\n  ".join(explain(config, refusals, rules)))
    if config.margins_kind not in PARAMETRIC_MARGINS:  # those have been tried already, and the others take no time
        observed = censored_data(config, dataset).observed
        margins_kind(config).build(config, dataset.sites, observed, advice.blocks)
    written = _seen_from(path.parent, advice.settings)
    written.setdefault("run", {}).setdefault("directory", "run")
    write_configuration(path, written, advice.reasons, _heading(dataset, config.data.days_per_year), "init")
    return path


def init(
    values: str | os.PathLike[str] | Sequence[str | os.PathLike[str]],
    sites: str | os.PathLike[str] | None = None,
    *,
    set: Sequence[str] | Mapping[str, Any] = (),
    output: str | os.PathLike[str] | None = None,
) -> Path:
    """Look at the data, and write the recommended configuration with the reason for each choice. It gives its path.

    Args:
        values: The file of values, or several.
        sites: The file of the sites' coordinates and covariates, unless the values' own file has them.
        set: Settings of your own, which stand: texts such as `"data.months=[6, 7, 8]"`, or a mapping by those keys.
        output: The .toml file to write. By default it is `run.toml`.
    """
    return on_every_rank(lambda _: _write(values, sites, as_overrides(set), output), quiet=True)
