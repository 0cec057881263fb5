"""What users ask for, as conditions on the list of runs. Their text is only ever a value."""

import datetime
import json
import re
import time
from typing import Any, TypedDict

from ...errors import InputError
from ...model import suggest
from ..journal import Folder
from ._summary import RunSummary, folded
from ._table import Condition, Listing

When = str | float | datetime.date

STATUSES = ("success", "abort", "fail", "interrupted", "running")
# Fewer digits than this are a scan id, and never the start of a uid.
_MIN_UID_DIGITS = 6
_DAYS_AGO = {"today": 0, "yesterday": 1}
_UNITS_S = {"min": 60, "h": 3600, "d": 86_400, "w": 7 * 86_400}
_AGE = re.compile(rf"(\d{{1,9}}(?:\.\d+)?) ?({'|'.join(_UNITS_S)})")


class Filters(TypedDict, total=False):
    """What runs can be searched by. `Store.runs` explains each."""

    sample: str | None
    plan: str | None
    operator: str | None
    status: str | None
    tag: str | None
    text: str | None
    since: When | None
    until: When | None
    min_delta_n: float | None
    max_delta_n: float | None


def _span_s(when: When, name: str) -> tuple[float, float]:
    """From the first moment that `when` stands for, in local time, to just after the last."""
    if isinstance(when, int | float):
        return when, when
    text = when.strip() if isinstance(when, str) else when.isoformat()
    if age := _AGE.fullmatch(text.lower()):
        moment_s = time.time() - float(age[1]) * _UNITS_S[age[2]]
        return moment_s, moment_s
    if (days := _DAYS_AGO.get(text.lower())) is not None:
        text = (datetime.date.today() - datetime.timedelta(days)).isoformat()
    try:
        first = datetime.datetime.fromisoformat(text)
        if not (clock := re.search(r"[T ]([\d:.]+)", text)):
            step = datetime.timedelta(days=1)
        else:
            digits = len(clock[1].replace(":", ""))
            step = datetime.timedelta(seconds={2: 3600, 4: 60, 6: 1}.get(digits, 0))
        return first.timestamp(), (first + step).timestamp()
    except (ValueError, OverflowError, OSError):
        raise InputError(
            f"{name}: cannot read {text!r:.60} as a date; write 2025-03-31, '2025-03-31 14:30', "
            "today, yesterday, or an age such as 30min, 12h, 2d or 1w"
        ) from None


def conditions(filters: Filters) -> list[Condition]:
    for name in filters:
        if name not in (known := list(Filters.__annotations__)):
            raise InputError(f"runs cannot be searched by {name!r}; {suggest(name, known)}")
    given: dict[str, Any] = {name: value for name, value in filters.items() if value is not None}
    found: list[Condition] = [
        (f"{name} = ?", [folded(str(given[name]))])
        for name in ("sample", "plan", "operator")
        if name in given
    ]
    if status := given.get("status"):
        if status not in STATUSES:
            raise InputError(f"unknown status {status!r}; {suggest(status, STATUSES)}")
        found.append(("? IN (status, exit_status)", [status]))
    if "tag" in given:
        tag = json.dumps(folded(given["tag"].strip()))
        found.append(("instr(tags, ?) OR instr(tags, ?)", [f"[{tag}", f", {tag}"]))
    found += [("instr(words, ?)", [word]) for word in folded(given.get("text", "")).split()]
    since_s = _span_s(given["since"], "since")[0] if "since" in given else None
    until_s = _span_s(given["until"], "until")[1] if "until" in given else None
    low, high = given.get("min_delta_n"), given.get("max_delta_n")
    if since_s is not None and until_s is not None and since_s >= until_s:
        raise InputError(f"since ({given['since']}) is later than until ({given['until']})")
    if low is not None and high is not None and low > high:
        raise InputError(f"the least Δn ({low:g}) is above the greatest ({high:g})")
    bounds = {"time >=": since_s, "time <": until_s, "delta_n >=": low, "delta_n <=": high}
    return found + [(f"{sql} ?", [value]) for sql, value in bounds.items() if value is not None]


def _matches(listing: Listing, text: str) -> list[RunSummary]:
    if text == "last":
        return listing.select(limit=1)
    if re.fullmatch(r"[0-9]{1,15}", text):
        by_id = listing.select([("scan_id = ?", [int(text)])]) if text[0] != "0" else []
        if by_id or len(text) < _MIN_UID_DIGITS:
            return by_id or listing.select([("scan_id = ?", [int(text)])])
    if not re.fullmatch(r"[\w-]+", text, re.ASCII):
        return []
    found = listing.select([("uid >= ? AND uid < ?", [text, f"{text}~"])])
    return [run for run in found if run.uid == text] or found


def find_run(folder: Folder, listing: Listing, run: str | int) -> RunSummary:
    text = str(run).strip()
    if not (found := _matches(listing, text)):
        listing.distrust()
        found = _matches(listing, text)
    if len(found) == 1:
        return found[0]
    if found:
        uids = ", ".join(each.uid[:8] for each in found[:5])
        uids += ", ..." if len(found) > 5 else ""
        raise InputError(f"{text!r} fits {len(found)} runs ({uids}): name one by its uid")
    if not folder.exists():
        raise InputError(f"no run {text!r:.80}: there is no catalog in {folder.root}")
    if not listing.select(limit=1):
        raise InputError(f"no run {text!r:.80}: the catalog {folder.root} has no runs")
    raise InputError(
        f"no run {text!r:.80} in {folder.root}: give a scan id, the start of a uid, or 'last'"
    )
