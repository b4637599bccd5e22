"""Fonts for names in a script that matplotlib's own font lacks, such as Chinese."""

from __future__ import annotations

import logging
import warnings
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from functools import cache

from matplotlib import font_manager
from matplotlib.figure import Figure
from matplotlib.text import Text

from hpcheat.config.study import Study


def _has(path: str, letter: str) -> bool:
    with suppress(OSError, RuntimeError):  # a font that has been removed, or that FreeType cannot read
        return bool(font_manager.get_font(path).get_char_index(ord(letter)))
    return False


@cache
def _family_for(letter: str) -> str | None:
    """An installed family that has the letter. It is "" if the usual one does, and None if none does."""
    if letter.isascii() or _has(font_manager.findfont(font_manager.FontProperties()), letter):
        return ""
    real_fonts = (font for font in font_manager.fontManager.ttflist if "Last Resort" not in font.name)
    return next((font.name for font in real_fonts if _has(font.fname, letter)), None)


def lacking(study: Study) -> list[str]:
    """A warning, if the study's names have letters that cannot be drawn."""
    letters = [letter for letter in dict.fromkeys("".join(study.settings)) if _family_for(letter) is None]
    problem = f"no installed font has the letters {''.join(letters)}, so the plots show boxes for them"
    return [f"{problem}. Install one that does, such as Noto Sans CJK. The tables are not affected."] if letters else []


@contextmanager
def for_every_script(figure: Figure) -> Iterator[None]:
    """Let each text fall back on the fonts that it needs. What is still missing is told once, by `lacking`."""
    for text in figure.findobj(Text):
        families = {family for letter in text.get_text() if (family := _family_for(letter))}
        text.set_fontfamily([*text.get_fontfamily(), *sorted(families - set(text.get_fontfamily()))])

    def is_about_something_else(record: logging.LogRecord) -> bool:
        return "does not have a glyph" not in record.getMessage()

    (log := logging.getLogger("matplotlib.mathtext")).addFilter(is_about_something_else)
    try:
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Glyph .* missing from|Matplotlib currently does not support")
            yield
    finally:
        log.removeFilter(is_about_something_else)
