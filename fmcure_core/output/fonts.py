"""Fonts for labels in scripts that Matplotlib's own lacks, such as Chinese or Devanagari."""

import warnings
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from functools import cache

from matplotlib import font_manager
from matplotlib.figure import Figure
from matplotlib.text import Text


@contextmanager
def fonts_for(figure: Figure) -> Iterator[None]:
    """Adds installed fonts to the labels that need them, and warns once if some letters are in none."""
    lacking: set[str] = set()
    for text in figure.findobj(Text):
        if text.get_text().isascii():
            continue
        own = font_manager.get_font(font_manager.findfont(text.get_fontproperties()))
        for letter in dict.fromkeys(text.get_text()):
            if letter.isprintable() and not own.get_char_index(ord(letter)):
                if (family := _family_with(letter)) is None:
                    lacking.add(letter)
                elif family not in text.get_fontfamily():
                    text.set_fontfamily([*text.get_fontfamily(), family])
    if not lacking:
        yield
        return
    # A figure is drawn several times for each file.
    if not vars(figure).get("_told_of_fonts"):
        vars(figure)["_told_of_fonts"] = True
        example = max(sorted(lacking), key=str.isalpha)
        warnings.warn(
            f"No installed font has some letters of the figure's labels, such as {example!r}, so they "
            "are drawn as boxes. Install a font for that script, such as one of Noto Sans, or rename them.",
            stacklevel=3,
        )
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing|Matplotlib currently does not support")
        yield


@cache
def _family_with(letter: str) -> str | None:
    for font in _installed():
        with suppress(OSError, RuntimeError):
            if font_manager.get_font(font.fname).get_char_index(ord(letter)):
                return font.name
    return None


@cache
def _installed() -> list[font_manager.FontEntry]:
    """Returns each family's plainest face, in an order that is the same in every run."""
    manager = font_manager.fontManager
    # Matplotlib's own list is from when it first ran.
    for path in set(font_manager.findSystemFonts()) - {font.fname for font in manager.ttflist}:
        with suppress(OSError, RuntimeError, ValueError):
            manager.addfont(path)
    plainest: dict[str, font_manager.FontEntry] = {}
    for font in sorted(manager.ttflist, key=lambda font: (font.style != "normal", font.weight != 400)):
        # Last Resort has a box for every letter, and those for mathematics put signs in letters' places.
        if not font.name.lstrip(".").startswith(("Last Resort", "LastResort", "cm", "STIXNon")):
            plainest.setdefault(font.name, font)
    return sorted(plainest.values(), key=lambda font: ("Sans" not in font.name, font.name))
