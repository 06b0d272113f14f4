"""Sets seasons from `init`, `fit` and `simulate` beside three real records.

It compares the chance that a site passes its 0.95 quantile again after 1, 2 and 5 days, and the mean yearly maximum of
the regional mean over 1, 3 and 7 days. The record's standard errors come from the differences between its years. A fit
with a trend is simulated in each of several climates that span the record. The fits are kept under runs/, so a second
call only simulates. It exits with status 1 if any figure is over two standard errors from the record's.
"""

import argparse
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr

import hpcgsm
from benchmarks.common.harness import RUNS, SHARED, require_shared_files

RECORDS = {"colorado_precip": [], "balearic_precip": [], "australia_tmax": ["data.months=[12,1,2]"]}
LAGS, DURATIONS, LEVEL, YEARS, PARTS = (1, 2, 5), (1, 3, 7), 0.95, 4000, 8


def by_year(values: np.ndarray) -> dict[str, tuple[np.ndarray, np.ndarray]]:
    """Each figure is the ratio of the sums of its two arrays. The values are (years, days, sites)."""
    is_present = ~np.isnan(values)
    exceeds, usual = values > np.nanquantile(values, LEVEL, axis=(0, 1)), np.nanmean(values, axis=(0, 1))
    found = {
        f"again after {lag}": tuple(
            (exceeds[:, :-lag] & own[:, lag:]).sum(axis=(1, 2)) for own in (exceeds, is_present)
        )
        for lag in LAGS
    }
    regional = pd.DataFrame(np.nanmean(values - usual, axis=2).T + usual.mean())  # a gap does not shift the mean
    maxima = {own: regional.rolling(own).mean().max().to_numpy() for own in DURATIONS}
    return found | {f"{own}-day maximum": (maxima[own], np.ones(len(values))) for own in DURATIONS}


def figures(values: np.ndarray) -> pd.DataFrame:
    rows = {}
    for name, (top, bottom) in by_year(values).items():
        ratio = top.sum() / bottom.sum()
        rows[name] = ratio, np.std(top - ratio * bottom, ddof=1) / bottom.mean() / np.sqrt(len(top))
    return pd.DataFrame(rows, ["value", "se"]).T


def whole_seasons(record: xr.DataArray) -> tuple[np.ndarray, np.ndarray]:
    """Gives the record as (years, days, sites) with no leap days, and each season's mean date in years."""
    dates = pd.to_datetime(record["date"].values)
    is_kept = (dates.month != 2) | (dates.day != 29)
    years = (dates.year + (dates.month == 12) * (dates.month.nunique() == 3))[is_kept]
    counts = pd.Series(years).value_counts()
    whole = np.sort(counts.index[counts == counts.max()])
    return np.array([record.values[is_kept][years == own] for own in whole]), whole + 0.0


def compared(config: Path, years: int = YEARS) -> pd.DataFrame:
    run, (record, of_record) = hpcgsm.fit(config, quiet=True), whole_seasons(hpcgsm.read_data(config))
    middles = np.quantile(of_record, (np.arange(PARTS) + 0.5) / PARTS)
    climates = [{"year": own} for own in middles] if run.config["margins"]["trend"] else [None]
    parts = [
        hpcgsm.simulate(run, years=years // len(climates), at=own, seed=seed, quiet=True).values.astype(np.float32)
        for seed, own in enumerate(climates)
    ]
    observed, simulated = figures(record), figures(np.concatenate(parts).reshape(-1, *record.shape[1:]))
    table = observed.set_axis(["record", "se"], axis=1).assign(simulated=simulated["value"])
    return table.assign(errors=(table["simulated"] - table["record"]) / table["se"])


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("names", nargs="*", default=list(RECORDS))
    require_shared_files()
    worst = 0.0
    for name in parser.parse_args().names:
        (config := RUNS / "storms" / name / "run.toml").parent.mkdir(parents=True, exist_ok=True)
        data = SHARED / "data" / name
        hpcgsm.init(data / "values.csv.gz", data / "sites.csv", set=RECORDS[name], output=config)
        table = compared(config, YEARS // 4 if "balearic" in name else YEARS)
        print(f"{name}\n{table.to_string(float_format='{:.3f}'.format)}", flush=True)
        worst = max(worst, table["errors"].abs().max())
    return int(worst > 2)


if __name__ == "__main__":
    sys.exit(main())
