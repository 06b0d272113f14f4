"""`robust.h5`: what robust intervals need of a fit, and once it has finished, what they and the record say of it."""

import json
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from hpcgsm.base.arrays import Array
from hpcgsm.estimators.persistence import PersistenceEstimate
from hpcgsm.mcmc.scores import ScorePlan, ScoreSums
from hpcgsm.store.formats import migrated
from hpcgsm.store.hdf5 import get_arrays, put_arrays, reading, version_of, writing
from hpcgsm.store.names import PERSISTENCE, ROBUST, ROBUST_COLUMNS, SCORE_SUMS, from_stored, to_stored


class Review(NamedTuple):
    """It is made when a fit finishes."""

    columns: pd.DataFrame
    """These are the summary's robust columns, by parameter."""
    warnings: list[str]
    persistence: PersistenceEstimate | None = None
    rows: pd.DataFrame | None = None
    """These are the summary's further rows, which are of the persistence."""


class Evidence(NamedTuple):
    """MCMC has `sums`. A likelihood estimator has the `influence` (blocks, parameters), if it could find it."""

    plan: ScorePlan
    sums: ScoreSums | None = None
    influence: Array | None = None
    review: Review | None = None


def write_evidence(directory: Path, evidence: Evidence) -> None:
    plan, sums, influence, review = evidence
    arrays: dict[str, Any] = {"block_of_day": plan.block_of_day, "odds": plan.odds}
    arrays |= to_stored(SCORE_SUMS, sums._asdict()) if sums else {}
    arrays |= {} if influence is None else {"influence": influence}
    if review:
        texts: dict[str, Any] = {"parameters": list(review.columns.index), "warnings": review.warnings}
        texts |= {} if review.rows is None else {"rows": review.rows.to_dict("index")}
        arrays |= {
            "texts": np.frombuffer(json.dumps(texts).encode(), np.uint8),
            "columns": review.columns.to_numpy(float),
        }
        arrays |= to_stored(PERSISTENCE, review.persistence._asdict()) if review.persistence else {}
    with writing(directory / ROBUST) as file:
        put_arrays(file.create_group("evidence"), arrays)


def read_evidence(directory: Path) -> Evidence | None:
    """A run has none during warm-up, nor if the first release made it."""
    if not (path := directory / ROBUST).exists():
        return None
    with reading(path) as file:
        arrays, review = migrated("evidence", get_arrays(file["evidence"]), version_of(file), path), None
        if "texts" in arrays:
            texts = json.loads(arrays["texts"].tobytes())
            review = Review(
                pd.DataFrame(arrays["columns"], texts["parameters"], ROBUST_COLUMNS),
                texts["warnings"],
                PersistenceEstimate(**stored) if (stored := from_stored(PERSISTENCE, arrays)) else None,
                pd.DataFrame.from_dict(texts["rows"], "index") if texts.get("rows") else None,
            )
        sums = ScoreSums(**found) if (found := from_stored(SCORE_SUMS, arrays)) else None
        return Evidence(ScorePlan(arrays["block_of_day"], arrays["odds"]), sums, arrays.get("influence"), review)


def with_robust_columns(summary: pd.DataFrame, review: Review | None) -> pd.DataFrame:
    """The rows of the persistence come after the other scalars."""
    joined = summary.join(review.columns) if review else summary
    if review is None or review.rows is None or review.rows.empty:
        return joined
    whole = pd.concat([joined, review.rows]).rename_axis(summary.index.name)
    return whole.iloc[np.argsort(whole.index.str.endswith("]"), kind="mergesort")]
