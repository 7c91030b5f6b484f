"""TrueType fonts in PDF and PostScript, since publishers reject Matplotlib's default, Type 3."""

from __future__ import annotations

import io
import re
import string
from collections.abc import Iterator
from contextlib import contextmanager
from functools import lru_cache
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

from fontTools import subset
from matplotlib.figure import Figure
from matplotlib.font_manager import FontProperties, findfont
from matplotlib.text import Text

FAMILY = "DejaVu Sans"  # it comes with Matplotlib, and has all our symbols
TRUETYPE: dict[Any, Any] = {
    "pdf.fonttype": 42,
    "ps.fonttype": 42,
    "pdf.use14corefonts": False,  # those are not embedded, and have no ∇
    "ps.useafm": False,
}
USUAL = frozenset(string.printable + "‖∇∫Δ≤−·…⁻⁰¹²³⁴⁵⁶⁷⁸⁹₀ₕᵢₙ")
# Latin, Greek, Cyrillic, symbols and East Asian scripts: none needs the tables that join letters.
UNJOINED = re.compile("[\0-\u02ff\u0370-\u0482\u1d00-\u1dbf\u2010-\u20cf\u2100-\ud7ff]*")


def families() -> list[str]:
    """The user's, and then ours unless it is their first: each is looked up for every text."""
    theirs = FontProperties().get_family()
    is_ours = findfont(FontProperties()) == findfont(FontProperties(family=[FAMILY]))
    return [*theirs] if is_ours else [*theirs, FAMILY]


@contextmanager
def small_font(figure: Figure) -> Iterator[None]:
    """Set the figure's texts from a copy of our font with only their characters and usual ones.

    To embed a font, Matplotlib reads all of it for every file. With the 6,000 glyphs of the whole
    font that takes longer than to draw the figure.
    """
    whole = findfont(FontProperties(family=[FAMILY]))
    texts = [
        text
        for text in figure.findobj(Text)
        if _can_do_without_others(text) and findfont(text.get_fontproperties()) == whole
    ]
    characters = USUAL.union(*(text.get_text() for text in texts))
    with TemporaryDirectory(ignore_cleanup_errors=True) as folder:
        small = Path(folder, "font.ttf")
        small.write_bytes(_glyphs(whole, characters))
        for text in texts:
            text.get_fontproperties().set_file(small)
        try:
            yield
        finally:
            for text in figure.findobj(Text):  # drawing may have copied the font to new ticks
                if text.get_fontproperties().get_file() == str(small):
                    text.get_fontproperties().set_file(None)


def _can_do_without_others(text: Text) -> bool:
    """A text that is set from a file no longer falls back on its other families."""
    words, families = text.get_text(), text.get_fontfamily()
    return USUAL.issuperset(words) or bool(len(families) == 1 and UNJOINED.fullmatch(words))


@lru_cache
def _glyphs(path: str, characters: frozenset[str]) -> bytes:
    options = subset.Options(glyph_names=True, notdef_outline=True, legacy_kern=True)
    options.drop_tables += ["GSUB", "GPOS", "GDEF", "MATH", "FFTM"]  # for other scripts, and slow
    subsetter, buffer = subset.Subsetter(options), io.BytesIO()
    subsetter.populate(text="".join(characters))
    with subset.load_font(path, options) as font:
        subsetter.subset(font)
        font.save(buffer)
    return buffer.getvalue()
