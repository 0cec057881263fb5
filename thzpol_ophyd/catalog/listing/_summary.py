"""What the list of runs says of each run."""

import math
import unicodedata
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from typing import Any, Self

from ...errors import Notice
from ...keys import RESULT_STREAM
from ..journal import (
    INTERRUPTED,
    Annotations,
    Document,
    Journal,
    events_of,
    read_annotations,
    stream_name,
)

# What the product adds to every start document would match every search.
ADDED_TO_START = {
    *("configuration", "versions", "calibration", "hints", "plan_args", "grid", "thzpol", "bench"),
    *("simulated_devices", "real_devices", "setup_warnings", "setup_warning_codes"),
}
_MAX_SCAN_ID = 2**53


@dataclass(frozen=True)
class RunSummary:
    """One line of the list of runs. `time` is the start, in seconds since 1970.

    `status` is `exit_status`, except that it tells "interrupted" (a crash) from "abort", and is
    "running" while there is no `exit_status`.

    The rest is of the newest fit. `delta_n_sd` is statistical, and `delta_n_total_sd` is the whole
    uncertainty. A model without a Δn has only its `headline`. `describes_data` is false for a
    misfit, or a series with one, and `fit_is_outdated` is true if the sample was amended after
    the fit. `fit_method` is "full" or "paper". `warnings` names any damage that was met in listing
    the run.
    """

    uid: str
    scan_id: int | None
    time: float
    plan: str
    sample: str
    operator: str
    status: str
    exit_status: str | None
    num_points: int
    simulated: bool
    delta_n: float | None
    delta_n_sd: float | None
    tags: list[str]
    notes: list[str]
    delta_n_total_sd: float | None = None
    describes_data: bool | None = None
    headline: str = ""
    fit_is_outdated: bool = False
    warnings: list[str] = field(default_factory=list)
    fit_method: str = ""

    def __post_init__(self) -> None:
        self.warnings[:] = [Notice("damaged_run", each) for each in self.warnings]


@dataclass(frozen=True)
class RunDescription:
    """What is known of a run without its readings. `stop` is None while the run is going.

    `devices` is the configuration in the descriptor of the primary stream, by device. `streamed`
    has the single values of the stream `result`, if no result was kept beside the run.
    """

    start: Document
    stop: Document | None
    annotations: Annotations
    num_points: int
    devices: Document = field(default_factory=dict)
    warnings: list[str] = field(default_factory=list)
    streamed: Document = field(default_factory=dict)

    @classmethod
    def of_journal(cls, journal: Journal) -> Self:
        warnings: list[str] = []
        annotations = read_annotations(journal.folder, journal.uid, warnings)
        start, stop = annotations.edited_start(journal.start()), journal.stop()
        num_points = _mapping(_mapping(stop).get("num_events")).get("primary")
        if type(num_points) is not int:
            num_points = journal.count_events().get("primary", 0)
        primary = (doc for doc in journal.descriptors() if stream_name(doc) == "primary")
        devices = _mapping(next(primary, {}).get("configuration"))
        warnings = journal.warnings + warnings
        streamed = (
            _streamed(journal) if stop and not (annotations.fit or annotations.mueller) else {}
        )
        return cls(start, stop, annotations, num_points, devices, warnings, streamed)

    def metadata(self) -> Document:
        """The run's metadata in databroker."""
        return self.annotations.metadata(self.start, self.stop)

    def sample(self, polarimeter: str | None = None) -> dict[str, Any]:
        """The recorded sample with any amendments: by default, that of the newest fit."""
        name = polarimeter or _text((self.annotations.fit or {}).get("polarimeter"))
        recorded = _recorded_sample(self.start, {name: {}} if name else self.devices)
        return {**recorded, **self.annotations.amended_sample}

    def is_simulated(self) -> bool:
        if polarimeters := _polarimeters(self.start, self.devices):
            is_marked = any(each.get("simulated") is True for each in polarimeters)
        else:
            is_marked = self.start.get("simulated") is True
        return is_marked or any(
            _mapping(_mapping(device).get("data")).get(f"{name}_simulated") is True
            for name, device in self.devices.items()
        )

    def summary(self) -> RunSummary:
        stop, fit = self.stop or {}, self.annotations.fit or {}
        exit_status = _text(stop.get("exit_status")) if stop else None
        scan_id = self.start.get("scan_id")
        verdicts = [_mapping(each.get("goodness")).get("describes_data") for each in fits_in(fit)]
        verdicts = [verdict for verdict in verdicts if isinstance(verdict, bool)]
        return RunSummary(
            uid=self.start["uid"],
            scan_id=scan_id if type(scan_id) is int and abs(scan_id) < _MAX_SCAN_ID else None,
            time=self.start["time"],
            plan=_text(self.start.get("plan_name")),
            sample=_text(self.sample().get("name")),
            operator=_text(self.start.get("operator")),
            status="interrupted" if stop.get("reason") == INTERRUPTED else exit_status or "running",
            exit_status=exit_status,
            num_points=self.num_points,
            simulated=self.is_simulated(),
            delta_n=_number(fit.get("delta_n")),
            delta_n_sd=_number(fit.get("delta_n_sd")),
            tags=self.annotations.tags,
            notes=[note["text"] for note in self.annotations.notes],
            delta_n_total_sd=_number(fit.get("delta_n_total_sd")),
            describes_data=all(verdicts) if verdicts else None,
            headline=_text(fit.get("headline")),
            fit_is_outdated=bool(self.annotations.amended_since_fit),
            warnings=list(self.warnings),
            fit_method=_text(next(iter(fits_in(fit)), {}).get("method")),
        )

    def words(self) -> str:
        """The text that searches look through."""
        fit, added = self.annotations.fit or {}, self.annotations
        searched = [
            *(value for key, value in self.start.items() if key not in ADDED_TO_START),
            *(self.sample(), _text(self.sample().get("name"))),
            *map(_mapping(self.stop).get, ("exit_status", "reason")),
            *(fit.get("model"), fit.get("headline"), added.tags, added.notes),
        ]
        return folded("\n".join(_texts_in(searched)))


def _streamed(journal: Journal) -> Document:
    """The result of a run that a host has stored, or why its analysis failed. A series has none."""
    if RESULT_STREAM not in map(stream_name, journal.descriptors()):
        return {}
    events = [event for pair in journal.documents([RESULT_STREAM]) for event in events_of(*pair)]
    data = events[0]["data"] if len(events) == 1 else {}
    # Every result has the key `error`, after its polarimeter's name.
    prefixes = (key.removesuffix("error") for key in data if key.endswith("_error"))
    prefix = min(prefixes, key=len, default="")
    return {
        key.removeprefix(prefix): value
        for key, value in data.items()
        if prefix and key != f"{prefix}warnings" and not isinstance(value, list)
    }


def fits_in(result: Mapping[str, Any]) -> list[Document]:
    """The fits of a stored series, or else the one fit itself."""
    groups = result.get("groups")
    return list(map(_mapping, groups if isinstance(groups, list) else [result]))


def _recorded_sample(start: Mapping[str, Any], devices: Mapping[str, Any]) -> dict[str, Any]:
    """The sample that a start document gives to the polarimeter among these devices."""
    samples = [*(each.get("sample") for each in _polarimeters(start, devices)), start.get("sample")]
    sample: Any = next(filter(None, samples), {})
    return dict(sample) if isinstance(sample, Mapping) else {"name": str(sample)}


def folded(text: str) -> str:
    """Text as searches compare it: whatever its case, and however its accents are composed."""
    return unicodedata.normalize("NFC", text).casefold().encode(errors="replace").decode()


def _polarimeters(start: Mapping[str, Any], devices: Mapping[str, Any]) -> list[Document]:
    """What `attach` recorded of the polarimeters that the run read, or else of all of them."""
    attached = _mapping(start.get("thzpol"))
    names = [name for name in attached if name in devices] or attached
    return [_mapping(attached[name]) for name in names]


def _mapping(value: Any) -> Document:
    return dict(value) if isinstance(value, Mapping) else {}


def _text(value: Any) -> str:
    return "" if value is None else str(value)


def _number(value: Any) -> float | None:
    return float(value) if isinstance(value, int | float) and math.isfinite(value) else None


def _texts_in(value: Any) -> Iterator[str]:
    if isinstance(value, str):
        yield value
    elif isinstance(value, dict | list):
        for item in value.values() if isinstance(value, dict) else value:
            yield from _texts_in(item)
