"""Fonts for users' labels, which may be in a script that the figure's own font lacks.

Matplotlib draws a box for a character that its fonts lack, and warns each time that it does so. So
a text is given installed fonts to fall back on, and a character that none has is written as its
code point. Matplotlib's settings are left as they are.
"""

from collections.abc import Iterator
from contextlib import suppress
from functools import cache
from weakref import WeakSet

from matplotlib import font_manager
from matplotlib.axes import Axes
from matplotlib.font_manager import FontEntry, FontProperties
from matplotlib.text import Text

from sweep._exceptions import warn_user

_MATPLOTLIBS_FAMILY = "DejaVu Sans"
_FAMILY_OF_BOXES = "Last Resort"  # It claims every character, and draws a box for each.
_REGULAR_WEIGHTS = (400, "normal", "regular")

_warned_figures: WeakSet[object] = WeakSet()


def fit_fonts(ax: Axes) -> None:
    """Give each text of the axes the fonts that it needs. Warn once a figure if there are none."""
    texts = [ax.title, ax.yaxis.label, *ax.texts]
    if legend := ax.get_legend():
        texts += legend.get_texts()

    # The legend's own texts are spelled out already, since that must come before their wrapping.
    _, labels = ax.get_legend_handles_labels()
    words = "".join(labels + [text.get_text() for text in texts])
    undrawable = [character for character in words if not _is_drawable(character)]

    for text in texts:
        text.set_text(spelled_out(text.get_text()))
        _add_fallbacks(text)

    figure = ax.figure.figure  # The axes may be in a subfigure.
    if undrawable and figure not in _warned_figures:
        _warned_figures.add(figure)
        warn_user(
            "A label has characters that no installed font has, so the plot shows their code "
            "points. Install a font for that script, such as Noto Sans CJK for Chinese, or "
            "change the label."
        )


def spelled_out(text: str) -> str:
    """The text, with its code point in place of each character that no installed font has."""
    pieces = []
    for character in text:
        pieces.append(character if _is_drawable(character) else f"[U+{ord(character):04X}]")
    return "".join(pieces)


def _is_drawable(character: str) -> bool:
    return character.isascii() or _family_with(character) is not None


def _add_fallbacks(text: Text) -> None:
    """Add a family to the text's own for each character that its font lacks."""
    own_font = font_manager.findfont(text.get_fontproperties())
    families = list(text.get_fontfamily())
    for character in text.get_text():
        if character.isascii() or _has(own_font, character):
            continue
        family = _family_with(character)
        if family is not None and family not in families:
            families.append(family)
    text.set_fontfamily(families)


@cache
def _family_with(character: str) -> str | None:
    """The name of an installed family of fonts that has this character, if there is one."""
    for font in _installed_fonts():
        if not _has(font.fname, character):
            continue
        # Matplotlib is given only the family's name, for which it may choose another file.
        chosen = font_manager.findfont(FontProperties(family=[font.name]))
        if _has(chosen, character):
            return font.name
    return None


def _installed_fonts() -> Iterator[FontEntry]:
    """The fonts that Matplotlib knows, and then those installed since it made its list."""
    known = list(font_manager.fontManager.ttflist)
    yield from _in_order_of_preference(known)

    known_files = {font.fname for font in known}
    for file in sorted(_system_files() - known_files):
        with suppress(OSError, RuntimeError, ValueError):  # Matplotlib cannot read every font.
            font_manager.fontManager.addfont(file)
    yield from _in_order_of_preference(font_manager.fontManager.ttflist[len(known) :])


@cache
def _system_files() -> frozenset[str]:
    return frozenset(font_manager.findSystemFonts())


def _in_order_of_preference(fonts: list[FontEntry]) -> list[FontEntry]:
    """The upright fonts. Matplotlib's own comes first, and then those that look most like it."""

    def rank(font: FontEntry) -> tuple[bool, bool, bool, str]:
        is_foreign = font.name != _MATPLOTLIBS_FAMILY
        is_light_or_bold = font.weight not in _REGULAR_WEIGHTS
        return is_foreign, is_light_or_bold, "Sans" not in font.name, font.name

    upright = [font for font in fonts if font.style == "normal"]
    usable = [font for font in upright if not font.name.startswith(_FAMILY_OF_BOXES)]
    return sorted(usable, key=rank)


def _has(file: str, character: str) -> bool:
    try:
        return font_manager.get_font(file).get_char_index(ord(character)) != 0
    except (OSError, RuntimeError):  # The font has been removed or damaged.
        return False
