"""What all series share: their groups of readings, their warnings and their long tables."""

from collections.abc import Sequence

import xarray as xr

from ..dataset import Group, scan_states, series_variable, split_scans
from ..errors import InputError, Notice, code_of

# This bounds the time of a series.
MAX_GROUPS = 2000
# A printed table fits a screen, and a warning a line or two.
_MAX_ROWS = 40
_MAX_NAMED_VALUES = 4


def groups_of(
    scans: Sequence[xr.Dataset],
    by: str | None,
    *,
    one_instrument: bool = False,
    keep_order: bool = False,
) -> tuple[str, list[Group]]:
    """The series' variable, and the readings at each of its values."""
    if len({bool(scan.attrs.get("simulated")) for scan in scans}) > 1:
        raise InputError("some of these runs are simulated and some are not, so they are no series")
    if one_instrument and any(scan_states(scan) != scan_states(scans[0]) for scan in scans[1:]):
        raise InputError("these runs differ in their bands or states, so they are no series")
    by = by or series_variable(scans)
    if len(groups := split_scans(scans, by, keep_order=keep_order)) > MAX_GROUPS:
        raise InputError(
            f"{by} has {len(groups):,} values, and a series takes up to {MAX_GROUPS:,}"
        )
    return by, groups


def merged_warnings(
    by: str, values: Sequence[float], of_groups: Sequence[Sequence[str]]
) -> tuple[str, ...]:
    """Each warning once, with the values at which it arose if that was not at all of them."""
    places: dict[str, list[str]] = {}
    for value, own in zip(values, of_groups, strict=True):
        for warning in dict.fromkeys(own):
            places.setdefault(warning, []).append(f"{value:.6g}")
    warnings = []
    for warning, where in places.items():
        named = ", ".join(where[:_MAX_NAMED_VALUES])
        named += " and more" if len(where) > _MAX_NAMED_VALUES else ""
        text = warning if len(where) == len(values) else f"At {by} {named}: {warning}"
        warnings.append(Notice(code_of(warning), text))
    return tuple(warnings)


def abridged(rows: list[list[str]]) -> list[list[str]]:
    """A table's rows, without the middle ones if there are many."""
    if len(rows) <= _MAX_ROWS:
        return rows
    return [*rows[: _MAX_ROWS // 2], ["..."] * len(rows[0]), *rows[-_MAX_ROWS // 2 :]]
