"""Fonts for names in scripts that the default font lacks."""

import os
from collections.abc import Iterator
from contextlib import suppress

from matplotlib.figure import Figure
from matplotlib.font_manager import FontProperties, findSystemFonts, fontManager, get_font
from matplotlib.text import Text

from eventcast.errors import Notice, quoted

DEFAULT_FONT = "DejaVu Sans"  # comes with matplotlib
_PLACEHOLDERS = "Last Resort"  # a font with a box for every character
_REMEDY = "install one, such as a Noto font, or draw to .svg"
_NOTE = f"Boxes are characters that no installed font has: {_REMEDY}."


def fit_fonts(figure: Figure) -> Notice | None:
    """Give each text the installed fonts that it needs. Where there is none, say so on the figure too."""
    texts = [text for text in figure.findobj(Text) if not text.get_text().isascii()]
    missing = {character for text in texts for character in text.get_text() if character.isprintable()}
    missing = _lacking(fontManager.findfont(FontProperties(family=[DEFAULT_FONT])), missing)
    if not missing:
        return None
    affected = [text for text in texts if missing & set(text.get_text())]
    families = []
    for family, path in _installed():
        if (still := _lacking(path, missing)) != missing:
            families.append(family)
            missing = still
        if not missing:
            break
    for text in affected:
        text.set_fontfamily([DEFAULT_FONT, *families])
        text.set_fontweight("normal")  # many such fonts come in no other
    if not missing:
        return None
    if _NOTE not in figure.get_suptitle():
        figure.suptitle(f"{figure.get_suptitle()}\n{_NOTE}", x=0.008, ha="left", fontfamily=[DEFAULT_FONT, *families])
    characters = quoted("".join(sorted(missing)), 10)
    return Notice("missing_font", f"no installed font has {characters}, so the plot shows boxes; {_REMEDY}")


def _installed() -> Iterator[tuple[str, str]]:
    """Families with their files, sans-serif ones first. matplotlib's own list misses those installed after it ran."""
    known = {os.path.realpath(font.fname) for font in fontManager.ttflist}
    for path in findSystemFonts():
        if os.path.realpath(path) not in known:
            with suppress(OSError, RuntimeError):  # damaged, or a bitmap font
                fontManager.addfont(path)
    upright = {font.name: font.fname for font in fontManager.ttflist if font.style == "normal" and font.weight != 700}
    for family in sorted(upright, key=lambda name: ("Sans" not in name, "Mono" in name, name)):
        if not family.startswith(_PLACEHOLDERS):
            yield family, upright[family]


def _lacking(path: str, characters: set[str]) -> set[str]:
    try:
        font = get_font(path)
    except (OSError, RuntimeError):  # removed since matplotlib listed it
        return characters
    return {character for character in characters if not font.get_char_index(ord(character))}
