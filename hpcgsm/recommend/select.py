"""Fits some models to the earlier years, judges them on the later ones, and writes the winner's configuration."""

import os
import time
from collections.abc import Mapping, Sequence
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from hpcgsm.analysis.compare import standard_error
from hpcgsm.analysis.fitted import Fitted
from hpcgsm.base.errors import HpcgsmError, InputError, listing, warn
from hpcgsm.base.file_names import on_disk
from hpcgsm.config.load import overridden, read_toml
from hpcgsm.data.dataset import load_dataset
from hpcgsm.data.dates import year_and_month
from hpcgsm.fitting.fit import carry_out
from hpcgsm.fitting.request import Request
from hpcgsm.fitting.submit import Job, submit_script, write_script
from hpcgsm.parallel.pool import Pool, on_every_rank
from hpcgsm.problem.configuration import load_config
from hpcgsm.recommend.candidates import Candidates, candidates_for
from hpcgsm.recommend.held_out import MEAN_PERIOD, SHARE, SHARE_PERIOD, Judgement, judge
from hpcgsm.recommend.toml_text import as_overrides, is_unedited, write_configuration
from hpcgsm.slurm.grid import toml_value
from hpcgsm.store.destinations import Destinations, inputs_of
from hpcgsm.store.ownership import table_with
from hpcgsm.store.run import Run
from hpcgsm.store.tables import write_table

SELECTED, SHARED, TABLE = "selected.toml", "candidates.toml", "selection.csv"
TOLD_APART = 2  # standard errors of a difference in the score


class Selection(NamedTuple):
    source: Path
    overrides: list[str]
    candidates: Candidates

    @property
    def shared(self) -> Path:
        """This configuration has what the candidates' fits share."""
        return self.candidates.folder / SHARED


def _prepare(source: Path, overrides: list[str], pool: Pool) -> Selection:
    config = load_config(source, overrides)
    dataset, destinations = load_dataset(config.data), Destinations([source, *inputs_of(config)])
    candidates = candidates_for(overridden(read_toml(source), overrides), config, dataset)
    selection = Selection(source, overrides, candidates)
    for path in (source.with_name(SELECTED), selection.shared):
        destinations.implied(path, is_unedited)
    destinations.implied(candidates.folder / TABLE, table_with("candidate", "score", "failed_checks"))
    write_configuration(selection.shared, candidates.for_fitting(config), {}, "The candidates share these.", "select")
    for cell in candidates.cells():
        load_config(selection.shared, cell.overrides)
    return selection


def ranked(judgements: Mapping[str, Judgement], converged: Mapping[str, bool]) -> pd.DataFrame:
    """The winner comes first: it has converged, fails the fewest checks, and among those has the best score."""
    names = sorted(
        judgements,
        key=lambda own: (not converged[own], len(judgements[own].failed_checks), -judgements[own].scores.sum()),
    )
    best, rows = judgements[names[0]], []
    for name in names:
        scores, failed, level, years = judgements[name]
        difference, error = (scores - best.scores).sum(), standard_error(scores - best.scores)
        is_tied = converged[name] and len(failed) == len(best.failed_checks) and abs(difference) <= TOLD_APART * error
        verdict = (
            "not converged"
            if not converged[name]
            else "selected"
            if name == names[0]
            else "tied"
            if is_tied
            else "worse"
        )
        of_score = {"score": scores.sum(), "difference": difference, "difference_se": error}
        of_region = {"regional_level": level, "years_between_storms": years}
        rows.append({"candidate": name, "verdict": verdict, **of_score, "failed_checks": " ".join(failed), **of_region})
    return pd.DataFrame(rows)


def _span(column: pd.Series) -> str:
    return " to ".join(dict.fromkeys(f"{float(f'{own:.3g}'):,g}" for own in (column.min(), column.max())))


def conclusion(table: pd.DataFrame) -> str:
    winner, level = table.iloc[0], table[table["verdict"].isin(["selected", "tied"])]
    sentences = [f"{winner['candidate']} is selected."]
    if len(level) > 1:
        sentences.append(f"The held-out years cannot tell it from {listing(level['candidate'][1:])}.")
    if len(better := table[(table["verdict"] == "worse") & (table["difference"] > 0)]):
        sentences.append(f"The score alone would prefer {listing(better['candidate'])}, which failed more checks.")
    if winner["failed_checks"]:
        sentences.append(
            f"Even it fails some checks ({winner['failed_checks']}), so treat its regional answers with care."
        )
    among, which = (
        (level, "those") if len(level) > 1 else (table[table["verdict"] != "not converged"], "the candidates")
    )
    sentences.append(
        f"Among {which}, the region's {MEAN_PERIOD}-year daily mean is {_span(among['regional_level'])}, and "
        f"{SHARE:.0%} of the sites pass their {SHARE_PERIOD}-year levels together "
        f"once in {_span(among['years_between_storms'])} years."
    )
    return " ".join(sentences)


def _choose(selection: Selection, pool: Pool) -> pd.DataFrame:
    source, overrides, candidates = selection
    config = load_config(source, overrides)
    whole, runs = load_dataset(config.data), {own.directory.name: Run(own.directory) for own in candidates.cells()}
    rows = np.flatnonzero([year_and_month(date)[0] > candidates.last_year for date in whole.dates])
    judgements = {name: judge(pool, Fitted.of(run), whole, rows, f"judging {name}") for name, run in runs.items()}
    table = ranked(judgements, {name: run.converged for name, run in runs.items()})
    write_table(candidates.folder / TABLE, table)
    cure = "Raise inference.draws or leave it out, and run select again."
    if (winner := table.iloc[0])["verdict"] != "selected":
        raise HpcgsmError(f"No candidate has converged, so none is selected. {cure} See {candidates.folder / TABLE}")
    if len(unconverged := table["candidate"][table["verdict"] == "not converged"]):
        warn(f"These have not converged, and so could not be selected: {listing(unconverged)}. {cure}")
    settings, path = candidates.settings_of(winner["candidate"]), source.with_name(SELECTED)
    if config.slurm.grid or winner["candidate"] != next(iter(runs)):  # another model needs a directory of its own
        run = settings.setdefault("run", {})
        run["directory"] = f"{Path(run.get('directory', 'run'))}-selected"
    heading = f"The candidates were fitted to the years up to {candidates.last_year}. {conclusion(table)}"
    write_configuration(path, settings, {}, heading, "select")
    table.attrs.update(conclusion=heading, output=str(path))
    return table


def _prepared(config: Any, given: Sequence[str] | Mapping[str, Any]) -> Selection:
    if not isinstance(config, str | os.PathLike):
        raise InputError(f"select writes {SELECTED} beside the configuration, so give that as a file.")
    return on_every_rank(partial(_prepare, on_disk(Path(config)), as_overrides(given)), quiet=True)


def submit_candidates(config: Path, overrides: Sequence[str], restart: bool) -> tuple[Job, str]:
    """Submits their fits as a job array, and gives it with its id."""
    selection = _prepared(config, overrides)
    job = write_script(selection.shared, (), restart, selection.candidates.cells())
    return job, submit_script(job)


def select(
    config: str | os.PathLike[str],
    *,
    set: Sequence[str] | Mapping[str, Any] = (),
    restart: bool = False,
    quiet: bool = False,
) -> pd.DataFrame:
    """Fit a few models of the dependence, judge them on held-out years, and write `selected.toml` beside `config`.

    It gives their table, with the winner first. Called again, it resumes. Under MPI, call this on every rank.

    Args:
        config: The path of a TOML file.
        set: Settings of your own, which stand: texts such as `"data.months=[6, 7, 8]"`, or a mapping by those keys.
        restart: It sets aside what has been fitted, and starts over.
        quiet: It hides the progress, but not the warnings.
    """
    started, selection = time.monotonic(), _prepared(config, set)
    for directory, overrides in selection.candidates.cells():
        own = [*overrides, f"run.directory={toml_value(str(directory))}"]
        carry_out(Request(selection.shared, own, quiet, restart, started))
    return on_every_rank(partial(_choose, selection), quiet)
