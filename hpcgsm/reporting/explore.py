"""A look at the data before any fit."""

from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from hpcgsm.analysis import empirical
from hpcgsm.analysis.unsteadiness import Passes
from hpcgsm.base.errors import warn
from hpcgsm.config.load import ConfigSource
from hpcgsm.config.schema import Config
from hpcgsm.data.calendar import row_name
from hpcgsm.data.dataset import Dataset, load_dataset
from hpcgsm.data.time_covariates import YEAR, covariate
from hpcgsm.parallel.pool import on_every_rank
from hpcgsm.problem.configuration import load_config
from hpcgsm.recommend.change import SIGNIFICANT, STRONG_SEASON
from hpcgsm.reporting import change_figures, data_figures
from hpcgsm.reporting.page import Page, write_pdfs
from hpcgsm.store.destinations import Destinations, inputs_of
from hpcgsm.store.names import EXPLORATION
from hpcgsm.store.ownership import is_figure, is_page, table_with
from hpcgsm.store.tables import write_table

CLUSTERED = 0.1  # the chance of a second exceedance, beyond that of independent days, that is worth a warning
TABLE_COLUMNS = {  # by which each table is told from a user's file of its name
    "sites": ("missing_share", "threshold", "exceedances"),
    "stability": ("mean_excess", "shape_lower"),
    "dependence": ("chi_lower", "chibar_lower"),
    "clustering": ("chance_lower", "if_independent"),
    "years": ("year", "passes", "relative_rate"),
    "months": ("passes", "relative_rate_lower"),
    "tests": ("term", "p_value", "size"),
}
CAPTIONS = {
    "sites": ("Sites", "Each site's threshold, and its share of missing values."),
    "gaps": ("Gaps", "Where and when values are missing."),
    "stability": (
        "Threshold stability",
        "Above a high enough threshold the shape stays level, within its 95% intervals, and the mean excess is linear.",
    ),
    "dependence": (
        "Tail dependence",
        "χ(u) is the chance that a site passes its u-quantile, given that another does. If it holds up as u rises, and "
        "χ-bar(u) nears 1, the dependence is asymptotic. Curves that part by direction call for field.anisotropic.",
    ),
    "clustering": (
        "Clustering in time",
        "How often an exceedance is followed by another. Spells need model.persistence.",
    ),
    "change": (
        "Trend and season",
        "How often the sites pass their own high quantiles, by year and by month, over how often they would in a "
        "steady climate.",
    ),
}


class Exploration(NamedTuple):
    """The first is the path of the page, and the next two are by name."""

    page: Path
    tables: dict[str, pd.DataFrame]
    figures: dict[str, Figure]
    warnings: list[str]


def _tables(dataset: Dataset, level: float, sign: int) -> dict[str, pd.DataFrame]:
    """For minima, a level is the share of the values above the threshold."""
    sites, chosen = dataset.sites, empirical.some_sites(len(dataset.sites.ids))
    values, levels = sign * dataset.values[:, chosen], empirical.usable_levels(len(dataset.values))
    threshold = sign * np.nanquantile(sign * dataset.values, level, axis=0)
    stability = empirical.threshold_stability(values, levels)
    of_sites = {"site": sites.ids, **dict(zip(sites.axes, sites.as_given(sites.table, sites.source).T, strict=True))}
    of_sites |= {"missing_share": np.isnan(dataset.values).mean(axis=0), "threshold": threshold}
    return {
        "sites": pd.DataFrame(of_sites | {"exceedances": (sign * dataset.values > sign * threshold).sum(axis=0)}),
        "stability": stability.assign(threshold=sign * stability["threshold"]),
        "dependence": empirical.tail_dependence(values, empirical.DistanceGroups(sites.coordinates[chosen]), levels),
        "clustering": empirical.clustering(values, level),
    }


def _clustering_warning(table: pd.DataFrame) -> list[str]:
    first = table.iloc[0]
    if not (first["chance"] > first["if_independent"] + CLUSTERED and first["chance_lower"] > first["if_independent"]):
        return []
    return [
        f"The days are far from independent: {first['chance']:.0%} of exceedances are followed by another, against "
        f"{first['if_independent']:.0%} by chance. "
        "Levels will be passed in runs. Robust intervals allow for that, and the model's own will be too narrow. "
        "For answers over several days, set model.persistence = true, as hpcgsm init does."
    ]


def _change(config: Config, dataset: Dataset) -> tuple[dict[str, pd.DataFrame], list[str], list[str]]:
    """Gives the tables of the trend and the season, what their tests find, and any warnings."""
    passes = Passes(config.data.sign * dataset.values, dataset.dates)
    if not passes.has_years:
        return {}, [], []
    names = dict.fromkeys([YEAR, *dataset.time_covariates])
    trends = [passes.trend(name, covariate(name, dataset.time_covariates, dataset.dates)) for name in names]
    tables, rows, findings, warnings = (
        {"years": passes.by_year()},
        list[tuple[str, float, float]](trends),
        list(map(str, trends)),
        [],
    )
    if trends[0].is_clear and not config.margins.trend:
        warnings.append(f"The data have a trend. {trends[0]} Set margins.trend, as hpcgsm init does.")
    if row_name(dataset.dates, None) != "year":
        tables["months"], season = passes.by_month(), passes.season()
        rows, findings = [*rows, ("season", *season)], [*findings, str(season)]
        if season.p_value <= SIGNIFICANT and season.variation >= STRONG_SEASON and not config.margins.season:
            warnings.append(f"The data have a strong season. {season} Set margins.season, or choose data.months.")
    return tables | {"tests": pd.DataFrame(rows, columns=["term", "p_value", "size"])}, findings, warnings


def warnings_of_data(config: Config, dataset: Dataset) -> list[str]:
    """They leave out what the configuration has already dealt with."""
    values = config.data.sign * dataset.values[:, empirical.some_sites(len(dataset.sites.ids))]
    of_spells = (
        [] if config.model.persistence else _clustering_warning(empirical.clustering(values, _level(config, dataset)))
    )
    return [*dataset.warnings, *of_spells, *_change(config, dataset)[2]]


def _level(config: Config, dataset: Dataset) -> float:
    return config.threshold or min(0.95, empirical.usable_levels(len(dataset.values))[-1])


def explore_with(source: ConfigSource, overrides: Sequence[str], pdf: bool) -> Exploration:
    config = load_config(source, overrides)
    dataset, folder = load_dataset(config.data), Path(config.run.directory) / EXPLORATION
    destinations = Destinations(inputs_of(config))
    destinations.implied(folder / "explore.html", is_page)
    for name, columns in TABLE_COLUMNS.items():
        destinations.implied(folder / f"{name}.csv", table_with(*columns))
    for name in CAPTIONS if pdf else ():
        destinations.implied(folder / f"{name}.pdf", is_figure)
    level = _level(config, dataset)
    tables = _tables(dataset, level, config.data.sign)
    figures = {
        "sites": data_figures.sites(tables["sites"], dataset, level if config.data.sign > 0 else 1 - level),
        "gaps": data_figures.gaps(dataset),
        "stability": data_figures.stability(tables["stability"], dataset.units),
        "dependence": data_figures.dependence(tables["dependence"], dataset.sites, level),
        "clustering": data_figures.clustering(tables["clustering"]),
    }
    warnings, page = warnings_of_data(config, dataset), Page("The data, before any fit")
    of_change, findings, _ = _change(config, dataset)
    tables |= of_change
    if shown := [own for name, own in of_change.items() if name != "tests"]:
        figures["change"] = change_figures.rates(shown, "passes over those expected")
    days, sites = dataset.values.shape
    page.text(f"{sites:,} sites and {days:,} days, with {np.isnan(dataset.values).mean():.1%} of the values missing.")
    page.warnings(warnings)
    for name, figure in figures.items():
        page.figure(*CAPTIONS[name], figure)
    for text in findings:
        page.text(text)
    page.write(folder / "explore.html")
    for name, table in tables.items():
        write_table(folder / f"{name}.csv", table)
    if pdf:
        write_pdfs(folder, figures)
    for text in warnings:
        warn(text)
    return Exploration(folder / "explore.html", tables, figures, warnings)


def explore(config: ConfigSource, *, pdf: bool = False) -> Exploration:
    """Describe a configuration's data, in the folder `explore` of its run directory.

    Args:
        config: The path of a TOML file, or a mapping of the same sections.
        pdf: It also saves each figure as PDF.
    """
    return on_every_rank(lambda _: explore_with(config, (), pdf), quiet=True)
