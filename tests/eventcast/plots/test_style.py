import pytest
from fontTools.fontBuilder import FontBuilder
from fontTools.pens.ttGlyphPen import TTGlyphPen
from matplotlib.font_manager import fontManager

from eventcast.data.clock import Clock
from eventcast.plots import fonts
from eventcast.plots.next_event import next_event_figure
from eventcast.plots.style import panels, save, styled

RARE = "\U0003134a"  # a Chinese character that hardly any font has


@pytest.fixture(autouse=True)
def only_matplotlibs_fonts(monkeypatch):
    monkeypatch.setattr(fontManager, "ttflist", [font for font in fontManager.ttflist if "mpl-data" in font.fname])
    monkeypatch.setattr(fonts, "findSystemFonts", list)


@styled()
def named(name):
    figure, (axes,) = panels([1])
    axes.set_title(name)
    axes.set_yticks([0], [name])
    return figure


def font_with(character, path):
    pen = TTGlyphPen(None)
    pen.moveTo((0, 0))
    pen.lineTo((500, 700))
    pen.lineTo((1000, 0))
    pen.closePath()
    builder = FontBuilder(1000)
    builder.setupGlyphOrder([".notdef", "one"])
    builder.setupCharacterMap({ord(character): "one"})
    builder.setupGlyf(dict.fromkeys([".notdef", "one"], pen.glyph()))
    builder.setupHorizontalMetrics(dict.fromkeys([".notdef", "one"], (1000, 0)))
    builder.setupHorizontalHeader(ascent=800, descent=-200)
    builder.setupNameTable({"familyName": "One Letter", "styleName": "Regular"})
    builder.setupOS2()
    builder.setupPost()
    builder.save(path)
    return str(path)


def test_a_font_installed_since_matplotlib_listed_them_is_found_and_used(monkeypatch, tmp_path):
    (tmp_path / "damaged.ttf").write_bytes(b"not a font")
    installed = [str(tmp_path / "damaged.ttf"), font_with(RARE, tmp_path / "one.ttf")]
    monkeypatch.setattr(fonts, "findSystemFonts", lambda: installed)
    figure = named(f"sales {RARE}")
    assert fonts.fit_fonts(figure) is None
    assert figure.axes[0].get_yticklabels()[0].get_fontfamily() == ["DejaVu Sans", "One Letter"]
    figure.savefig(tmp_path / "f.png")  # a missing glyph would warn, and so fail


def test_characters_that_no_font_has_earn_one_note_unless_text_stays_text(tmp_path):
    figure = named(RARE)
    assert save(figure, tmp_path / "f.svg") is None
    assert RARE in (tmp_path / "f.svg").read_text("utf-8")
    fonts.fit_fonts(figure)
    assert "install one" in save(figure, tmp_path / "f.png").message
    assert figure.get_suptitle().count("no installed font") == 1
    assert fonts.fit_fonts(named("Größe, цена")) is None


def test_a_notebook_can_show_a_figure():
    assert named("y")._repr_png_().startswith(b"\x89PNG")


def test_curves_that_share_a_panel_never_look_alike():
    types = {f"t{index}": {"probability": [index / 99] * 2, "certainty": [0, 0]} for index in range(20)}
    reply = {"model": {"name": "m"}, "id": None, "origin": 0, "gaps": [1, 2], "types": types, "next_time": None}
    (legend,) = next_event_figure(Clock(numbered=True), reply).legends
    assert len({(line.get_color(), line.get_linestyle()) for line in legend.get_lines()}) == len(legend.get_lines())
    assert legend.get_texts()[-1].get_text() == "8 others"
