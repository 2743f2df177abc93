"""Fonts for names that Matplotlib's own cannot draw, such as those in Chinese or Japanese."""

import functools

from matplotlib import font_manager
from matplotlib.ft2font import FT2Font
from matplotlib.text import Text


@functools.cache
def _characters(path: str) -> frozenset[int]:
    try:
        font = FT2Font(path)
    except (OSError, RuntimeError):
        return frozenset()
    is_usable = font.scalable and "last resort" not in font.family_name.lower()
    return frozenset(font.get_charmap() if is_usable else ())


@functools.cache
def _installed() -> list[str]:
    """Upright fonts first. Matplotlib's own list lacks those installed after its first run."""
    paths = {*font_manager.findSystemFonts(), *(x.fname for x in font_manager.fontManager.ttflist)}
    liked = ("sanscjk", "pingfang", "hiragino", "yugoth", "msyh", "gothic", "regular", "sans")
    return sorted(
        paths, key=lambda x: ("bold" in x.lower(), [k not in x.lower() for k in liked], x)
    )


@functools.cache
def _family_with(character: str) -> str | None:
    for path in _installed():
        if ord(character) in _characters(path):
            if all(entry.fname != path for entry in font_manager.fontManager.ttflist):
                font_manager.fontManager.addfont(path)
            return FT2Font(path).family_name
    return None


def cover(text: Text) -> str:
    """Give a text the installed fonts that it needs. It returns the characters that none has."""
    if text.get_text().isascii():
        return ""
    usual = _characters(str(font_manager.findfont(text.get_fontproperties())))
    rare = {x: _family_with(x) for x in text.get_text() if ord(x) not in usual and x.isprintable()}
    text.set_fontfamily([*dict.fromkeys([*text.get_fontfamily(), *filter(None, rare.values())])])
    return "".join(character for character, family in rare.items() if family is None)
