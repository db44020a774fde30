"""The colours and characters of terminal charts."""

from dataclasses import dataclass

from pyepi.plots.shapes import GREY

# From the 256-colour table; each can be read on both black and white.
_COLOURS = (33, 166, 35, 170, 136, 37, 167, 105)
_SYMBOLS = ("", "o", "x", "+", "*", "#", "@", "%", "=", "&", "$", "^")
_TO_ASCII = str.maketrans("─│┊┈┌┐└┘├┤┬┴┼×–·…±’░▒▓█▁▂▃▄▅▆▇β", "-|:.+++++++++x-..~':=%#|||||||b")


def colour_code(colour: int) -> int:
    return 244 if colour == GREY else _COLOURS[colour % len(_COLOURS)]


def symbol(colour: int) -> str:
    return "" if colour == GREY else _SYMBOLS[colour % len(_SYMBOLS)]


def to_ascii(text: str) -> str:
    """Replaces characters one for one, so that styles and columns stay in place."""
    return text.translate(_TO_ASCII)


@dataclass(frozen=True)
class Glyphs:
    line: str
    faint: str
    line_key: str
    faint_key: str
    # From empty to full.
    shades: str


UNICODE = Glyphs("braille", "·", "⠒", "·", " ·░▒▓█")
ASCII = Glyphs("*", ".", "*", ".", " .:=%#")
