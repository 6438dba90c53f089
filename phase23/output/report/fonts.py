"""Installed fonts for the characters that matplotlib's own lacks, such as Chinese."""

import logging
from contextlib import suppress
from functools import cache

from matplotlib import font_manager
from matplotlib.ft2font import FT2Font

from phase23.output.cells import printable

DEFAULT = "DejaVu Sans"

log = logging.getLogger("phase23")


def families_for(text: str, warn: bool) -> list[str]:
    """The default family, and then those that the text needs."""
    default = font_manager.get_font(font_manager.findfont(DEFAULT))
    lacking = {char for char in printable(text) if not default.get_char_index(ord(char))}
    families, lacking_still = _fallbacks("".join(sorted(lacking)))
    if warn and lacking_still:
        _warn_once(lacking_still)
    return ["sans-serif", *families]


@cache
def _fallbacks(lacking: str) -> tuple[list[str], str]:
    """Families that have these characters, and the characters that none has."""
    families = []
    # matplotlib's own list of fonts does not know those that were installed after it.
    for path in sorted(font_manager.findSystemFonts(), key=_preference) if lacking else ():
        with suppress(OSError, RuntimeError, ValueError):  # a damaged font, or one of bitmaps
            font = FT2Font(path)
            rest = "".join(char for char in lacking if not font.get_char_index(ord(char)))
            # The Last Resort font has a box for every character.
            if rest != lacking and font.scalable and "resort" not in font.family_name.lower():
                font_manager.fontManager.addfont(path)
                families.append(font.family_name)
                lacking = rest
        if not lacking:
            break
    return families, lacking


def _preference(path: str) -> tuple[bool, bool, str]:
    name = path.lower()
    styled = any(word in name for word in ("bold", "italic", "oblique", "light", "thin", "black"))
    return styled, "sans" not in name, name


@cache
def _warn_once(lacking: str) -> None:
    log.warning(
        "No installed font has the characters %s, so the PNG and PDF figures show boxes for them. "
        "Install one that does, such as Noto Sans CJK, and run this again.",
        lacking[:30],
    )
