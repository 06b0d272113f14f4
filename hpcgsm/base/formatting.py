"""Numbers, tables and progress as plain text."""

from collections.abc import Iterable
from html import escape
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    import pandas as pd

MOST_ENTRIES = 8  # of one parameter in a printed table; beyond that, a line says how they all did


def count(number: int, noun: str) -> str:
    return f"{number:,} {noun}{'' if number == 1 else 's'}"


def duration(seconds: float) -> str:
    for unit, length in (("days", 86400), ("h", 3600)):
        if seconds >= 2 * length:
            return f"{seconds / length:.1f} {unit}"
    if seconds >= 120:
        return f"{seconds / 60:.0f} min"
    return f"{seconds:.0f} s" if seconds >= 10 else f"{seconds:.2g} s"


def labelled(rows: dict[str, Any]) -> str:
    width = max(map(len, rows))
    return "\n".join(f"{label:<{width}}  {value}" for label, value in rows.items())


def _sampling_progress(status: dict[str, Any]) -> list[str]:
    done, warmup = status["iterations_done"], status["warmup"]
    draws = f"draw {done - warmup}/{status['iterations_planned'] - warmup}"
    parts = [f"warm-up {done}/{warmup}" if done <= warmup else draws]
    diagnostics = status["diagnostics"].values()
    if diagnostics and all(own["ess_bulk"] and own["rhat"] for own in diagnostics):
        parts.append(f"ESS {min(own['ess_bulk'] for own in diagnostics):.0f}")
        parts.append(f"R-hat {max(own['rhat'] for own in diagnostics):.3f}")
    return parts


def progress_line(status: dict[str, Any]) -> str:
    parts = [status["stage"]] if "stage" in status else _sampling_progress(status)
    if status["seconds_left"]:
        parts.append(f"about {duration(status['seconds_left'])} left")
    return ", ".join(parts)


def criteria_lines(criteria: dict[str, Any]) -> str:
    sources = {"bootstrap": "the bootstrap", "normal": "the likelihood's curvature"}
    rows = {"intervals": f"from {sources.get(criteria['uncertainty'], 'inference.bootstrap, where they are missing')}"}
    if "aic" in criteria:
        error = f" (numerical error {own:.2f})" if (own := criteria.get("log_likelihood_error")) else ""
        rows |= {"log-likelihood": f"{criteria['log_likelihood']:.2f}{error}", "AIC": f"{criteria['aic']:.2f}"}
    if "beta_zero_log_likelihood" in criteria:
        chance = criteria.get("beta_zero_p_value")
        test = "and inference.null_bootstrap gives a p-value" if chance is None else f"p = {chance:.2g}"
        rows["at beta = 0"] = f"log-likelihood {criteria['beta_zero_log_likelihood']:.2f}, {test}"
    return labelled(rows)


def summary_table(summary: "pd.DataFrame") -> str:
    """It shows the robust standard deviation, and leaves that interval to the file."""
    summary = summary.drop(columns=["robust_lower", "robust_upper"], errors="ignore")
    if not summary.index.str.endswith("]").any():
        summary = summary.dropna(axis=1, how="all")
    family = summary.index.str.partition("[").get_level_values(0)
    is_long = summary.groupby(family)["estimate"].transform("size") > MOST_ENTRIES
    formats = {"sd": "{:.2g}", "robust_sd": "{:.2g}", "ess_bulk": "{:.0f}", "ess_tail": "{:.0f}", "rhat": "{:.3f}"}
    formatters = {column: formats.get(column, "{:.4g}").format for column in summary.columns}
    lines = [summary[~is_long].rename_axis(None).to_string(formatters=formatters, na_rep="-", col_space=8)]
    for name, rows in summary[is_long].groupby(family[is_long]):
        lines.append(
            f"{name}: {len(rows)} values from {rows['estimate'].min():.4g} to {rows['estimate'].max():.4g}, "
            f"least bulk ESS {rows['ess_bulk'].min():.0f}, largest R-hat {rows['rhat'].max():.3f}"
        )
    return "\n".join(lines)


def number(value: float) -> str:
    return f"{value:,.0f}" if abs(value) >= 1000 else f"{value:.4g}"


def html_table(title: str, table: "pd.DataFrame", notes: Iterable[str] = ()) -> str:
    """It is for a notebook. All its text is escaped."""
    texts = "".join(f"<p>{escape(own)}</p>" for own in notes)
    rows = table.to_html(index=False, escape=True, border=0, na_rep="", float_format=number, max_rows=30)
    return f"<p><strong>{escape(title)}</strong></p>{texts}{rows}"
