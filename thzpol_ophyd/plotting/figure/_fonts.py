"""Drawing names in any script, by matplotlib's fallback from one font to the next."""

import logging
from functools import cache

from matplotlib.figure import Figure
from matplotlib.font_manager import FontProperties, findfont, get_font, get_font_names
from matplotlib.text import Text

# The fonts of Linux, Windows and macOS for the scripts that matplotlib's own font lacks.
_FALLBACKS = (
    *("Noto Sans CJK JP", "Noto Sans Devanagari", "Noto Sans Thai", "Droid Sans Fallback"),
    *("Microsoft YaHei", "Yu Gothic", "Malgun Gothic", "Nirmala UI", "Leelawadee UI"),
    *("WenQuanYi Zen Hei", "Arial Unicode MS", "STIXGeneral"),
)


def use_fonts_for_every_script(figure: Figure) -> None:
    """Let each text fall back on the installed fonts, and show a box for what none of them has."""
    for text in figure.findobj(Text):
        if not (written := text.get_text()).isascii():
            families, drawable = _with_fallbacks(tuple(text.get_fontfamily()))
            text.set_fontfamily(families)
            if lacking := frozenset(written) - drawable:
                _warn_once(lacking)
                text.set_text("".join("□" if each in lacking else each for each in written))


@cache
def _with_fallbacks(own: tuple[str, ...]) -> tuple[list[str], set[str]]:
    """These font families and the installed fallbacks, and all the characters that they have."""
    installed = set(get_font_names())
    families = [*own, *(name for name in _FALLBACKS if name in installed and name not in own)]
    fonts = (get_font(findfont(FontProperties(family=[family]))) for family in families)
    return families, {"\n", *(chr(code) for font in fonts for code in font.get_charmap())}


@cache
def _warn_once(characters: frozenset[str]) -> None:
    logging.getLogger(__name__).warning(
        "No font of the figure has the characters %r, so it shows boxes in their place. Install "
        "a font for that script, and add its name to font.family in your matplotlibrc.",
        "".join(sorted(characters)),
    )
