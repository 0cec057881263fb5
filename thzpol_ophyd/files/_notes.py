"""Data in the `#` lines above a table, in a form that a spreadsheet leaves alone.

Each note is JSON with ' for " and | for the comma, and all other punctuation percent-encoded. A
line thus holds no delimiter or quote: it stays one cell, which starts with # and is no formula.
"""

import json
import re
from collections.abc import Iterator, Mapping
from typing import Any
from urllib.parse import quote, unquote

import numpy as np

from ._sheet import Sheet

_NOTE = re.compile(r"""[\s"]*# thzpol\.(\w+):([^\s,;"]*)""")
# A spreadsheet cuts longer cells short.
_CHARACTERS_PER_LINE = 4_000
_VERSION = 1


def note_lines(notes: Mapping[str, Any]) -> Iterator[str]:
    for key, value in {"version": _VERSION, **notes}.items():
        text = quote(json.dumps(value, separators=(",", ":"), default=_plain), safe="{}[]:")
        text = text.replace("%22", "'").replace("%2C", "|")
        for start in range(0, len(text), _CHARACTERS_PER_LINE):
            yield f"# thzpol.{key}:{text[start : start + _CHARACTERS_PER_LINE]}"


def read_notes(sheet: Sheet) -> dict[str, Any]:
    texts: dict[str, str] = {}
    for note in filter(None, map(_NOTE.match, sheet.preamble)):
        texts[note[1]] = texts.get(note[1], "") + note[2]
    notes = {}
    for key, text in texts.items():
        try:
            notes[key] = json.loads(unquote(text.replace("'", '"').replace("|", ",")))
        except (ValueError, RecursionError):
            raise damaged_note(sheet, key) from None
    if notes.pop("version", _VERSION) != _VERSION:
        raise sheet.error("was written by a later release of thzpol-ophyd; update to read it")
    return notes


def damaged_note(sheet: Sheet, key: str) -> Exception:
    return sheet.error(f"the line '# thzpol.{key}' is damaged; export the run again, or delete it")


def _plain(value: object) -> Any:
    return value.tolist() if isinstance(value, np.ndarray | np.generic) else str(value)
