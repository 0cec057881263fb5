"""Files whose names hold numbers, as a pattern such as `scan_*_{angle_deg}deg.txt` finds them."""

import glob
import re
from dataclasses import dataclass
from pathlib import Path

from ..errors import InputError, Notice
from ._text import PathLike

_WILDCARD = re.compile(r"(\*+|\{[A-Za-z]\w*\})")
_NUMBER = r"[-−+]?\d+(?:[.,p]\d+)?(?:e[-+]\d+)?(?!\d)"
_AS_PYTHON = str.maketrans(",pP−", "...-")


@dataclass(frozen=True)
class NamedFiles:
    """Files in the order of their names, and by each placeholder its number for each file."""

    paths: list[Path]
    numbers: dict[str, list[float]]
    warnings: list[Notice]


def name_order(path: Path) -> list[str]:
    """A key that sorts by the file's name, with `9_` before `10_`."""
    return [re.sub(r"\d+", lambda digits: digits[0].zfill(20), part) for part in path.parts[::-1]]


def find_files(pattern: PathLike, apart_from: frozenset[Path] = frozenset()) -> NamedFiles:
    """The files that match, with `*` for any text and `{name}` for a number."""
    pieces = _WILDCARD.split(Path(pattern).expanduser().as_posix())
    names = [piece[1:-1] for piece in pieces[1::2] if piece[0] == "{"]
    if len(set(names)) < len(names):
        raise InputError(f"{pattern}: a name in braces stands twice; write * for one of them")
    earliest, latest = _expression(pieces, "[^/]*?"), _expression(pieces, "[^/]*")
    candidates = map(Path, glob.glob("*".join(map(glob.escape, pieces[::2]))))  # noqa: PTH207
    found = {
        path: match
        for path in sorted(candidates, key=name_order)
        if path.is_file() and (match := earliest.fullmatch(path.as_posix()))
    }
    if not found:
        raise InputError(f"no file matches {pattern}{_example_in(Path(pieces[0] + '_').parent)}")
    if not (found := {p: match for p, match in found.items() if p.resolve() not in apart_from}):
        raise InputError(f"every file that matches {pattern} is also a reference")
    for path, match in found.items():
        other = latest.fullmatch(match.string) or match
        if unsure := [name for name in names if other.end(name) != match.end(name)]:
            raise InputError(
                f"{path.name}: more than one number could be {unsure[0]}; "
                "put the text that stands beside it into the pattern"
            )
    numbers, warnings = {}, []
    for name in names:
        texts = [match[name].translate(_AS_PYTHON) for match in found.values()]
        # After any text, a dash that follows a letter or a digit may only separate.
        dashed = [m for m in found.values() if re.match(r"[^\W_]-", m.string[m.start(name) - 1 :])]
        if dashed and f"*{{{name}}}" in "".join(pieces):
            separates = all(text[0] == "-" for text in texts)
            if separates:
                texts = [
                    t if m.string[m.start(name) - 1] == "-" else t[1:]
                    for t, m in zip(texts, found.values(), strict=True)
                ]
            text = (
                f"The dash before {name}, as in {Path(dashed[0].string).name}, was taken as a "
                f"{'separator' if separates else 'minus sign'}. To say which it is, put the "
                f"separator or the letter before {{{name}}} into the pattern."
            )
            warnings.append(Notice("dash_assumed", text))
        numbers[name] = [float(text) + 0.0 for text in texts]
    return NamedFiles(list(found), numbers, warnings)


def _expression(pieces: list[str], any_text: str) -> re.Pattern[str]:
    parts = list(map(re.escape, pieces))
    parts[1::2] = [any_text if p[0] == "*" else f"(?P<{p[1:-1]}>{_NUMBER})" for p in pieces[1::2]]
    return re.compile("".join(parts), re.IGNORECASE)


def files_in(folder: Path) -> list[Path]:
    """Those that are not hidden."""
    return sorted((p for p in folder.glob("[!.]*") if p.is_file()), key=name_order)


def _example_in(folder: Path) -> str:
    present = files_in(folder)
    return f"; the folder has, for example, {present[len(present) // 2].name}" if present else ""
