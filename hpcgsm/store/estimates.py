"""What a likelihood estimator has found: `estimate.json`, from which its other results are exported."""

import io
import json
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from hpcgsm.mcmc.diagnostics import summarize
from hpcgsm.store import names
from hpcgsm.store.draws import Draws
from hpcgsm.store.files import replacing, write_json
from hpcgsm.store.netcdf import read_netcdf
from hpcgsm.store.results import label_draws, write_posterior, write_summary
from hpcgsm.store.seals import KEY, checksum_of, damaged, read_bytes


class Estimates(NamedTuple):
    summary: pd.DataFrame
    draws: Draws
    """What the answers take in place of a posterior, as one chain."""
    profiles: pd.DataFrame
    criteria: dict[str, Any]
    warnings: list[str]


def _columns(table: pd.DataFrame) -> dict[str, list[Any]]:
    """JSON has no NaN, so a missing number is null."""
    return {str(name): [None if pd.isna(own) else own for own in column.tolist()] for name, column in table.items()}


def write_estimates(directory: Path, estimates: Estimates) -> None:
    content = {
        "criteria": estimates.criteria,
        "warnings": estimates.warnings,
        "summary": _columns(estimates.summary.reset_index()),
        "profiles": _columns(estimates.profiles),
        "draws": {name: own.tolist() for name, own in estimates.draws.items()},
    }
    write_json(directory / names.ESTIMATE, content | {KEY: checksum_of(content)})


def export_estimates(directory: Path, setup: xr.Dataset, estimates: Estimates) -> None:
    write_posterior(directory, label_draws(estimates.draws, setup), setup, [estimates.draws])
    write_summary(directory, estimates.summary)
    if len(estimates.profiles):
        with replacing(directory / names.PROFILE) as scratch:
            estimates.profiles.to_csv(scratch, index=False)


def _from_exports(directory: Path) -> dict[str, Any]:
    """Format 1 has the tables and the draws only in the exported files."""
    tables = {"summary": directory / names.SUMMARY, "profiles": directory / names.PROFILE}
    found: dict[str, Any] = {"profiles": {}}
    for key, path in tables.items():
        if key == "summary" or path.exists():
            found[key] = pd.read_csv(io.BytesIO(read_bytes(path)))
    posterior = read_netcdf(directory / names.POSTERIOR, needs_seal=False, group="posterior")
    return found | {"draws": {str(name): own.values for name, own in posterior.items()}}


def _agree(estimates: Estimates) -> bool:
    """Whether the summary fits the draws, which is the only check that format 1 allows."""
    if list(estimates.draws) != list(estimates.summary.index):
        return False
    draws, summary = np.vstack(list(estimates.draws.values())), estimates.summary
    if estimates.criteria["uncertainty"] == "bootstrap":
        return np.allclose(draws.std(axis=1, ddof=1), summary["sd"], rtol=1e-9, atol=0)
    if estimates.criteria["uncertainty"] == "none":
        return np.allclose(draws[:, 0], summary["estimate"], rtol=1e-9)
    return not ((np.median(draws, axis=1) < summary["lower"]) | (np.median(draws, axis=1) > summary["upper"])).any()


def read_estimates(directory: Path) -> Estimates:
    """They are empty until the search has ended."""
    path = directory / names.ESTIMATE
    if not path.exists():
        return Estimates(summarize([]), {}, pd.DataFrame(), {}, [])
    try:
        content = json.loads(read_bytes(path))
        is_sealed = content.keys() != {"criteria", "warnings"}
        if is_sealed and content.pop(KEY) != checksum_of(content):
            raise ValueError("it does not match its checksum")
        content |= {} if is_sealed else _from_exports(directory)
        estimates = Estimates(
            pd.DataFrame(content["summary"]).set_index("parameter").astype(float),
            {name: np.array(own) for name, own in content["draws"].items()},
            pd.DataFrame(content["profiles"]),
            content["criteria"],
            content["warnings"],
        )
        if not (is_sealed or _agree(estimates)):
            raise damaged(directory / names.POSTERIOR, f"its draws do not match {names.SUMMARY}")
    except (ValueError, KeyError, TypeError, AttributeError) as error:
        raise damaged(path, error) from None
    return estimates
