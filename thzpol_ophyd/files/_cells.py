"""Single cells of a table: numbers as people spell them, and column names with units."""

import math
import re
import unicodedata
from collections.abc import Mapping

_PLAIN = re.compile(r"[-+]?(?:(?:\d+[.,]?\d*|[.,]\d+)(?:[eEdD][-+]?\d+)?|nan|inf)", re.I | re.A)
_GROUPED = re.compile(r"[-+]?[1-9]\d{0,2}([,.'’\u00a0\u202f])\d{3}(?:\1\d{3})*(?!\1)[.,]\d+", re.A)
# Such as 1,234 or 1.234: a fraction in one country, and over a thousand in the next.
TWO_READINGS = re.compile(r"[-+]?[1-9]\d{0,2}([.,])\d{3}")

_PREFIXES = {"": 1.0, "m": 1e-3, "u": 1e-6, "n": 1e-9, "p": 1e-12}
# Each unit's size in the one that the product uses.
ANGLE_DEG = {
    **dict.fromkeys(("deg", "degs", "degree", "degrees"), 1.0),
    **dict.fromkeys(("rad", "radian", "radians"), 180 / math.pi),
    "mrad": 0.18 / math.pi,
}
FREQUENCY_THZ = {"thz": 1.0, "ghz": 1e-3, "mhz": 1e-6, "hz": 1e-12}
LENGTH_MM = {"mm": 1.0, "um": 1e-3, "cm": 10.0, "m": 1e3}
TIME_S = {
    **{f"{prefix}{s}": size for prefix, size in _PREFIXES.items() for s in ("s", "sec")},
    **{"fs": 1e-15, "second": 1.0, "seconds": 1.0, "picoseconds": 1e-12, "nanoseconds": 1e-9},
}
SIGNAL = {
    **{prefix + unit: size for prefix, size in _PREFIXES.items() for unit in "vaw"},
    **{"volt": 1.0, "volts": 1.0},
}
ARBITRARY = ("au", "arb", "arbu", "arbunits", "counts", "norm", "normalized", "normalised")
UNITS = frozenset((*ANGLE_DEG, *FREQUENCY_THZ, *LENGTH_MM, *TIME_S, *SIGNAL, *ARBITRARY))


def parse_number(cell: str) -> float | None:
    """The number in a cell, with either decimal mark, or None if it holds anything else."""
    text = cell.strip().replace("−", "-").replace("–", "-")
    if grouped := _GROUPED.fullmatch(text):
        text = text.replace(grouped[1], "")
    elif not _PLAIN.fullmatch(text):
        return None
    return float(text.lower().replace(",", ".").replace("d", "e"))


def name_words(name: str) -> list[str]:
    """`Frequency [GHz]` as `frequency`, `ghz`. A number keeps its decimal point."""
    text = unicodedata.normalize("NFKC", name.replace("º", "°")).lower()
    text = text.replace("°", " deg ").replace("μ", "u").replace("θ", "theta")
    text = re.sub(r"(?<=\d)[,_p](?=\d)", ".", text)
    return re.findall(r"(?:[^\W_]|(?<=\d)\.(?=\d))+", text)


def squash(name: str) -> str:
    """A name without its case, spaces and punctuation."""
    return "".join(name_words(name))


def stated_unit(name: str, units: Mapping[str, float]) -> float | None:
    """The size of the unit that a name's last word states, if it is one of `units`."""
    words = name_words(name)
    return units.get(words[-1]) if words else None
