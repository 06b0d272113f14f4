"""One HTML page that needs no other file. All text is escaped here."""

import base64
import hashlib
import io
import json
from collections.abc import Iterable, Mapping
from html import escape
from importlib.resources import files
from pathlib import Path
from typing import Any

import pandas as pd
from matplotlib.figure import Figure

from hpcgsm.base.formatting import number
from hpcgsm.store.files import replacing
from hpcgsm.store.ownership import CREATOR


def _resource(name: str) -> str:
    return files(__package__).joinpath(name).read_text("utf-8")


class Page:
    def __init__(self, title: str) -> None:
        self._title = escape(title)
        self._parts = [f"<h1>{self._title}</h1>"]
        self._script = ""

    def text(self, text: str) -> None:
        self._parts.append(f"<p>{escape(text)}</p>")

    def answers(self, answers: dict[str, str]) -> None:
        items = (f"<dt>{escape(question)}</dt><dd>{escape(answer)}</dd>" for question, answer in answers.items())
        self._parts.append(f"<dl>{''.join(items)}</dl>")

    def warnings(self, texts: Iterable[str]) -> None:
        self._parts += [f'<p class="warning">{escape(text)}</p>' for text in texts]

    def part(self, text: str) -> None:
        """In print, it starts a new page."""
        self._parts.append(f'<h1 class="part">{escape(text)}</h1>')

    def heading(self, text: str) -> None:
        self._parts.append(f"<h2>{escape(text)}</h2>")

    def table(self, table: pd.DataFrame) -> None:
        html = table.to_html(index=False, escape=True, border=0, na_rep="", float_format=number)
        self._parts.append(f'<div class="table">{html}</div>')

    def _section(self, title: str, caption: str, html: str) -> None:
        self._parts.append(f"<section><h2>{escape(title)}</h2><p>{escape(caption)}</p>{html}</section>")

    def figure(self, title: str, caption: str, figure: Figure) -> None:
        image = io.BytesIO()
        figure.savefig(image, format="png", dpi=130)
        source = f"data:image/png;base64,{base64.b64encode(image.getvalue()).decode()}"
        self._section(title, caption, f'<div class="picture"><img alt="{escape(title)}" src="{source}"></div>')

    def curves(self, title: str, caption: str, content: Mapping[str, Any]) -> None:
        """The content is as curves.js takes it. No text in it can end its element."""
        self._script, data = _resource("curves.js"), json.dumps(content, allow_nan=False, separators=(",", ":"))
        data = data.replace("<", "\\u003c").replace(">", "\\u003e").replace("&", "\\u0026")
        self._section(
            title,
            caption,
            '<p><label>Site: <select id="site"></select></label> <span id="flag"></span></p>'
            f'<svg id="curve" role="img" aria-label="{escape(title)}"></svg>'
            "<noscript>This needs JavaScript. The last table has the levels.</noscript>"
            f'<script type="application/json" id="curves">{data}</script>',
        )

    def write(self, path: Path) -> None:
        """Its policy lets the browser fetch nothing, and run no script but the page's own."""
        digest = base64.b64encode(hashlib.sha256(self._script.encode()).digest()).decode()
        policy = f"default-src 'none'; img-src data:; style-src 'unsafe-inline'; script-src 'sha256-{digest}'"
        head = '<meta charset="utf-8"><meta name="viewport" content="width=device-width, initial-scale=1">'
        head += (
            f'<meta name="generator" content="{CREATOR}"><meta http-equiv="Content-Security-Policy" content="{policy}">'
        )
        head += f"<title>{self._title}</title><style>{_resource('page.css')}</style>"
        body = "\n".join([*self._parts, *[f"<script>{self._script}</script>"] * bool(self._script)])
        with replacing(path) as scratch:
            scratch.write_text(
                f'<!DOCTYPE html>\n<html lang="en"><head>{head}</head><body>\n{body}\n</body></html>\n', "utf-8"
            )


def write_pdfs(folder: Path, figures: dict[str, Figure]) -> None:
    for name, figure in figures.items():
        with replacing(folder / f"{name}.pdf") as scratch:
            figure.savefig(scratch, format="pdf", metadata={"Creator": CREATOR})
