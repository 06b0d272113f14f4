"""The figure of how long storms last and how large they are."""

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from hpcgsm.analysis.seasons.storms import AGAIN, AREA, MAXIMA, REPORTED, SPELLS
from hpcgsm.reporting.style import ORANGE, RED, panels, styled, with_units


def _labels(row: str, units: str, sign: int) -> dict[str, tuple[str, str, str]]:
    """Gives each panel's title, and the labels of its two axes."""
    extreme = "maximum" if sign > 0 else "minimum"
    return {
        AGAIN: ("Exceeding again", f"{row}s after a site exceeds", "chance that it exceeds"),
        SPELLS: ("Lengths of spells", f"length ({row}s)", "share of spells at least so long"),
        AREA: ("Area of storms", "share of the sites that exceed", f"share of {row}s with at least that"),
        MAXIMA: (f"The region's yearly {extreme}", f"mean over so many {row}s", with_units(f"mean {extreme}", units)),
    }


@styled
def storms(table: pd.DataFrame, row: str, units: str, sign: int) -> Figure:
    shown, labels = [own for own in REPORTED if (table["check"] == own).any()], _labels(row, units, sign)
    figure, axes = panels(-(-len(shown) // 2), 2, 3.1)
    for own, check in zip(axes.flat, shown, strict=False):
        rows, (title, across, up) = table[table["check"] == check], labels[check]
        lower = rows["lower"] if check == MAXIMA else rows["lower"].clip(lower=0)
        own.fill_between(rows["at"], lower, rows["upper"], color=ORANGE, alpha=0.3, linewidth=0)
        own.plot(rows["at"], rows["simulated"], "_-", color=RED, label="simulated, with a 95% band")
        own.plot(rows["at"], rows["observed"], "o", color="black", markersize=5, label="the record")
        own.set(title=title + " (fails)" * bool(rows["fails"].any()), xlabel=across, ylabel=up, xticks=rows["at"])
        if check == AGAIN:
            own.set_ylim(bottom=0)
        elif check != MAXIMA and (rows["simulated"] > 0).any():
            own.set_yscale("symlog", linthresh=10 ** np.floor(np.log10(rows["simulated"][rows["simulated"] > 0].min())))
            own.set_ylim(bottom=0)
            own.yaxis.set_major_formatter("{x:g}")
    for own in axes.flat[len(shown) :]:
        own.remove()
    axes[0, 0].legend(loc="upper right")
    return figure
