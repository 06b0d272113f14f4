"""One HTML page that needs no other file. All text is escaped here."""

import base64
import io
from collections.abc import Iterable
from html import escape
from pathlib import Path

import pandas as pd
from matplotlib.figure import Figure

from hpcgsm.store.files import replacing
from hpcgsm.store.ownership import CREATOR

STYLE = """
body { font: 16px/1.5 system-ui, sans-serif; color: #1a1a1a; background: white; max-width: 62rem; margin: 2rem auto;
       padding: 0 1rem; overflow-wrap: anywhere }
h2 { margin-top: 2.2rem; border-bottom: 1px solid #ccc }
img { max-width: 100% }
dl { background: #f3f6f9; border-left: 5px solid #0072B2; padding: 0.4rem 1.2rem 1rem }
dt { font-weight: 600; margin-top: 0.7rem }
dd { margin: 0 }
.warning { background: #fdf3dc; border-left: 5px solid #E69F00; padding: 0.5rem 1.2rem }
.table { max-height: 26rem; overflow: auto }
table { border-collapse: collapse; font-variant-numeric: tabular-nums; font-size: 0.92rem; white-space: nowrap }
th, td { padding: 0.15rem 0.8rem; text-align: right; border-bottom: 1px solid #e4e4e4 }
th { position: sticky; top: 0; background: white }
th:first-child, td:first-child { text-align: left }
"""


def _number(value: float) -> str:
    return f"{value:,.0f}" if abs(value) >= 1000 else f"{value:.4g}"


class Page:
    def __init__(self, title: str) -> None:
        self._title = escape(title)
        self._parts = [f"<h1>{self._title}</h1>"]

    def text(self, text: str) -> None:
        self._parts.append(f"<p>{escape(text)}</p>")

    def answers(self, answers: dict[str, str]) -> None:
        items = (f"<dt>{escape(question)}</dt><dd>{escape(answer)}</dd>" for question, answer in answers.items())
        self._parts.append(f"<dl>{''.join(items)}</dl>")

    def warnings(self, texts: Iterable[str]) -> None:
        self._parts += [f'<p class="warning">{escape(text)}</p>' for text in texts]

    def heading(self, text: str) -> None:
        self._parts.append(f"<h2>{escape(text)}</h2>")

    def table(self, table: pd.DataFrame) -> None:
        html = table.to_html(index=False, escape=True, border=0, na_rep="", float_format=_number)
        self._parts.append(f'<div class="table">{html}</div>')

    def figure(self, title: str, caption: str, figure: Figure) -> None:
        image = io.BytesIO()
        figure.savefig(image, format="png", dpi=130)
        self.heading(title)
        self.text(caption)
        data = base64.b64encode(image.getvalue()).decode()
        self._parts.append(f'<img alt="{escape(title)}" src="data:image/png;base64,{data}">')

    def write(self, path: Path) -> None:
        head = '<meta charset="utf-8"><meta name="viewport" content="width=device-width, initial-scale=1">'
        head += f'<meta name="generator" content="{CREATOR}">'
        head += f"<title>{self._title}</title><style>{STYLE}</style>"
        body = "\n".join(self._parts)
        with replacing(path) as scratch:
            scratch.write_text(
                f'<!DOCTYPE html>\n<html lang="en"><head>{head}</head><body>\n{body}\n</body></html>\n', "utf-8"
            )


def write_pdfs(folder: Path, figures: dict[str, Figure]) -> None:
    for name, figure in figures.items():
        with replacing(folder / f"{name}.pdf") as scratch:
            figure.savefig(scratch, format="pdf", metadata={"Creator": CREATOR})
