"""TOML as people edit it, in Notepad or a word processor."""

import json
import re
import tomllib
from pathlib import Path
from typing import Any

from ..errors import InputError
from ._text import PathLike, read_text

# Comments and strings are matched whole, so that nothing inside them is taken for syntax.
_TOKEN = re.compile(
    r"""
      \#[^\n]* | \"\"\"(?:\\.|[^\\])*?\"{3,5} | '''.*?'{3,5} | '[^'\n]*'
    | (?P<key>\b(?:location|file|\w{1,40}_file|curve|source|detector|path|folder)[ \t]*=[ \t]*)?
      (?: "(?P<straight>[A-Za-z]:\\[^"\n]*(?=")|(?:\\[^\n]|[^"\\\n])*)"
        | [“”„"](?P<curly>[^“”"\n]*)[“”"] )
    | [‘’‚'](?P<single>[^‘’'\n]*)[‘’']
    | (?P<minus>[−–]) | (?P<space>[\u00a0\u2009\u202f]) | (?P<invisible>\u200b)
    """,
    re.VERBOSE | re.DOTALL,
)
_PATH_START = re.compile(r"(?:[A-Za-z]:|\.\.?|~)\\|\\\\[\w.]")
_MEANT_ESCAPE = re.compile(r'\\(?:[\\"]|u[0-9A-Fa-f]{4}|U[0-9A-Fa-f]{8})')
_HINTS = (
    (r"=\s*[-+]?\d+,\d", "write numbers with a decimal point, and no comma"),
    (r"=\s*[-+]?(\.\d|\d+\.(?!\d))", "a number needs a digit on both sides of its point"),
    (r"=\s*(True|False|TRUE|FALSE|[Yy]es|[Nn]o)\b", "write true or false, in lower case"),
    (r"=\s*[-+]?[\d.]+\s*(?![eE][-+\d])[^\W\d_]", "leave out the unit, which the key states"),
    (r'"[^"]*\\', "put text with backslashes in single quotes"),
    (r"=\s*(?!true|false)[^\W\d]", "put text in quotes"),
    (r"^```", "remove the lines with ```, which only mark code on a page"),
    (r"^\s*(;|//)", "a comment starts with #"),
    (r"^\s*\w+\s*:", "write key = value"),
)


def read_toml(path: PathLike) -> dict[str, Any]:
    """The tables of a TOML file. Curly quotes and Windows paths are read as they were meant."""
    file = Path(path)
    text = read_text(file)
    try:
        return tomllib.loads(_TOKEN.sub(_straighten, text))
    except RecursionError:
        raise InputError(f"{file}: its lists or tables are nested too deeply") from None
    except ValueError as error:
        raise InputError(_explain(file, text, str(error))) from None


def _straighten(token: re.Match[str]) -> str:
    if token["single"] is not None:
        return f"'{token['single']}'"
    content = token["curly"] if token["straight"] is None else token["straight"]
    if content is None:
        return {"minus": "-", "space": " ", "invisible": ""}.get(token.lastgroup or "", token[0])
    key = token["key"] or ""
    # "C:\temp\new" is valid TOML, but its writer meant no tab and no line break.
    if (key or _PATH_START.match(content)) and "\\" in _MEANT_ESCAPE.sub("", content):
        return key + json.dumps(content, ensure_ascii=False)
    return f'{key}"{content}"'


def _explain(file: Path, text: str, message: str) -> str:
    lines = text.rstrip("\n").split("\n")
    cause, _, place = message.partition(" (at ")
    stated = re.match(r"line (\d+)", place)
    if not place:
        return f"{file}: {cause}"
    if not stated:
        return f"{file}, line {len(lines)}: {cause} at the end; is the file cut off?"
    number = min(int(stated[1]), len(lines))
    line = lines[number - 1].strip()[:200]
    if cause.startswith(("Cannot overwrite", "Cannot declare")):
        cause = "this key or table stands twice"
    else:
        cause = next((hint for pattern, hint in _HINTS if re.search(pattern, line)), cause)
    return f"{file}, line {number}: {cause}: {line:.80}"
