"""Names in any script are drawn, or else stood in for, however a figure is saved."""

import io
import warnings

import pandas as pd
import pytest
from fontTools.fontBuilder import FontBuilder
from fontTools.pens.ttGlyphPen import TTGlyphPen
from matplotlib import font_manager

from hpcgsm.reporting import fit_figures, fonts


def square():
    pen = TTGlyphPen(None)
    pen.moveTo((100, 0))
    for corner in ((100, 700), (900, 700), (900, 0)):
        pen.lineTo(corner)
    pen.closePath()
    return pen.glyph()


def write_font(path, characters):
    names = {ord(character): f"uni{ord(character):04X}" for character in characters}
    glyphs = [".notdef", *names.values()]
    builder = FontBuilder(1000)
    builder.setupGlyphOrder(glyphs)
    builder.setupCharacterMap(names)
    builder.setupGlyf({name: square() for name in glyphs})
    builder.setupHorizontalMetrics(dict.fromkeys(glyphs, (1000, 100)))
    builder.setupHorizontalHeader(ascent=800, descent=-200)
    builder.setupNameTable({"familyName": path.stem, "styleName": "Regular", "psName": path.stem})
    builder.setupOS2()
    builder.setupPost()
    builder.save(path)


@pytest.fixture
def folder(tmp_path, monkeypatch):
    """It stands for the system's folders of fonts."""
    monkeypatch.setattr(font_manager, "findSystemFonts", lambda: sorted(map(str, tmp_path.iterdir())))
    monkeypatch.setattr(font_manager.fontManager, "ttflist", list(font_manager.fontManager.ttflist))
    fonts._warn_once.cache_clear()
    return tmp_path


def saved_titles(*sites):
    """Saving fails at the first character that no font of the figure has."""
    rows = [{"site": site, "observed": y, "fitted": y, "lower": 0, "upper": 3} for site in sites for y in (1, 2)]
    figure = fit_figures.tails(pd.DataFrame(rows), "毫米")
    with warnings.catch_warnings():
        warnings.filterwarnings("error", "Glyph")
        for kind in ("png", "pdf"):
            figure.savefig(io.BytesIO(), format=kind, dpi=30)
    return [axes.get_title() for axes in figure.axes if axes.get_visible()]


def test_installed_fonts_draw_what_they_have(folder, capsys):
    write_font(folder / "Chinese.ttf", "北京毫米")
    write_font(folder / "Korean.ttf", "서울")
    (folder / "Damaged.ttf").write_bytes(b"not a font")
    assert saved_titles("北京 서울", "Sóller") == ["北京 서울", "Sóller"]
    assert capsys.readouterr().err == ""


def test_without_a_font_there_are_stand_ins_and_one_warning(folder, capsys):
    assert saved_titles("北京 2", "上海", "Łódź") == ["<U+5317 U+4EAC> 2", "<U+4E0A U+6D77>", "Łódź"]
    (warning,) = capsys.readouterr().err.splitlines()
    assert "Install a font" in warning
