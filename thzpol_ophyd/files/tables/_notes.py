"""Data in the `#` lines above a table, in a form that a spreadsheet leaves alone.

Each note is JSON with ' for " and | for the comma, and all other punctuation percent-encoded. A
line thus holds no delimiter or quote: it stays one cell, which starts with # and is no formula.
"""

import json
import re
from collections.abc import Iterator, Mapping
from typing import Any
from urllib.parse import quote, unquote

from pydantic import TypeAdapter, ValidationError

from ..._util.plain import plain_json, with_codes, with_notices
from ...dataset import FIELD_VARIABLES
from ._table import Table

# The attributes of a scan that travel with its table, and the type of each.
SCAN_ATTRS: dict[str, Any] = {
    "simulated": bool,
    "sample": dict,
    "wheel": dict,
    "states": dict,
    "calibration": dict,
    "geometry": dict,
    "bench": str,
    "uid": str,
    "scan_id": int,
    "plan": str,
    "plan_args": dict,
    "time": float,
    "conditions": dict[str, dict[str, Any]],
    "setup_warnings": list[str],
    "read_warnings": list[str],
}
# Readings of the empty beam, which have no place in the rows.
REFERENCE_VARIABLES = tuple(
    f"reference_{name}" for name in ("intensity", "intensity_sd", *FIELD_VARIABLES, "time_s")
)
_TYPES = SCAN_ATTRS | {
    # The scan's dimensions, and the positions along `point` if it is a list.
    "axes": list[str],
    # By a column's name, the name of the further variable that it holds.
    "variables": dict[str, str],
    "units": dict[str, str],
}

_NOTE = re.compile(r"""[\s"]*# thzpol\.(\w+):([^\s,;"]*)""")
# A spreadsheet cuts longer cells short.
_CHARACTERS_PER_LINE = 4_000
_VERSION = 1


def note_lines(notes: Mapping[str, Any]) -> Iterator[str]:
    for key, value in {"version": _VERSION, **with_codes(notes)}.items():
        as_json = json.dumps(plain_json(value, keep_nan=True), separators=(",", ":"), default=str)
        text = quote(as_json, safe="{}[]:")
        text = text.replace("%22", "'").replace("%2C", "|")
        for start in range(0, len(text), _CHARACTERS_PER_LINE):
            yield f"# thzpol.{key}:{text[start : start + _CHARACTERS_PER_LINE]}"


def read_notes(table: Table) -> dict[str, Any]:
    """The notes above the table, by key. A table that a user made has none."""
    texts: dict[str, list[str]] = {}
    for note in filter(None, map(_NOTE.match, table.preamble)):
        texts.setdefault(note[1], []).append(note[2])
    notes = {}
    for key, parts in texts.items():
        try:
            notes[key] = json.loads(unquote("".join(parts).replace("'", '"').replace("|", ",")))
        except (ValueError, RecursionError):
            raise damaged_note(table, key) from None
    if notes.pop("version", _VERSION) != _VERSION:
        raise table.error("was written by a later release of thzpol-ophyd; update to read it")
    notes = {key: value for key, value in notes.items() if value is not None}
    for key in notes.keys() & _TYPES.keys():
        try:
            TypeAdapter(_TYPES[key]).validate_python(notes[key], strict=True)
        except ValidationError:
            raise damaged_note(table, key) from None
    return with_notices(notes)


def damaged_note(table: Table, key: str) -> Exception:
    return table.error(f"the line '# thzpol.{key}' is damaged; export the run again, or delete it")
