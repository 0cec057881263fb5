"""The polarimeters that a stream reads, as its descriptor and the start document describe them."""

import json
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property, lru_cache
from typing import Any

from pydantic import ValidationError

from .._util.plain import with_notices
from ..errors import InputError
from ..optics import AnalyzerStates, Wheel
from ._arrays import ReadingKeys, band_keys
from ._names import (
    BASELINE_STREAM,
    START_KEY,
    STOKES_STREAM,
    USER_BASELINE_STREAM,
    own_baseline_stream,
)

_UID = re.compile(r"[0-9a-f]{8}(-[0-9a-f]{4}){3}-[0-9a-f]{12}")


@dataclass(frozen=True)
class RecordedPolarimeter:
    """What a run records of one polarimeter and of the sample in its beam.

    `wheel` is None for a polarimeter that has none. `calibration` and `sample` are plain data, and
    may be empty. `angle_deg` is the sample's angle in an image. `stokes_stream` names the stream of
    this polarimeter's Stokes values: `stokes`, or `stokes_NAME` for a run's further polarimeters.
    Fields behind a single analyzer have none. It `has_mueller` if each point has a Mueller matrix.
    `trace_time_ps` has the delays of any raw traces. `geometry` is plain data too, and has no
    `incidence_deg` if a stage gives that.
    """

    name: str
    states: AnalyzerStates
    wheel: Wheel | None
    calibration: dict[str, Any]
    simulated: bool
    bench: str | None
    sample: dict[str, Any]
    angle_deg: float | None
    setup_warnings: list[str]
    stokes_stream: str
    has_stokes: bool = True
    has_mueller: bool = False
    trace_time_ps: Sequence[float] = ()
    geometry: dict[str, Any] = field(default_factory=dict)

    @cached_property
    def reading_keys(self) -> ReadingKeys:
        return ReadingKeys(self.name, self.states)

    @property
    def intensity_keys(self) -> list[str]:
        """The keys of its intensities, band by band and then state by state."""
        return self.reading_keys.parts[0].names


def find_polarimeters(
    start: Mapping[str, Any], descriptor: Mapping[str, Any]
) -> dict[str, RecordedPolarimeter]:
    """The polarimeters in a stream, by name. The one that was attached first comes first."""
    settings = _settings(descriptor)
    layouts = _layouts(descriptor)
    attached = attached_entries(start)
    names = dict.fromkeys(name for name in (*attached, *layouts) if name in layouts)
    found: dict[str, RecordedPolarimeter] = {}
    for name in names:
        # Without an entry of its own, a polarimeter is described by the start document's top level.
        entry = attached.get(name, start)
        calibration = _own_calibration(name, settings.get(f"{name}_calibration"))
        if not calibration and not (attached and f"{name}_calibration" in settings):
            calibration = _start_calibration(start)
        simulated = settings.get(f"{name}_simulated")
        angle_deg = start.get("angle_deg", entry.get("angle_deg"))
        states, wheel = layouts[name]
        found[name] = RecordedPolarimeter(
            name=name,
            states=states,
            wheel=wheel,
            calibration=calibration,
            # A simulated stage beside a real polarimeter also makes the run simulated.
            simulated=bool(simulated) or entry.get("simulated") is True,
            bench=settings.get(f"{name}_bench") or entry.get("bench"),
            sample=_sample(entry.get("sample") or start.get("sample")),
            angle_deg=float(angle_deg) if isinstance(angle_deg, int | float) else None,
            setup_warnings=list(with_notices(entry).get("setup_warnings") or ()),
            stokes_stream=f"{STOKES_STREAM}_{name}" if found else STOKES_STREAM,
            has_stokes=not states.coherent or f"{name}_s0" in descriptor["data_keys"],
            has_mueller=band_keys(f"{name}_m00", states).names[0] in descriptor["data_keys"],
            trace_time_ps=settings.get(f"{name}_trace_time_ps", ()),
            geometry=dict(attached.get(name, {}).get("geometry") or {}),
        )
    return found


def find_polarimeter(descriptor: Mapping[str, Any]) -> tuple[str, Wheel] | None:
    """The name and the wheel of the first polarimeter in a stream that has a wheel."""
    wheels = ((name, wheel) for name, (_, wheel) in _layouts(descriptor).items() if wheel)
    return next(wheels, None)


def spectrum_keys(descriptor: Mapping[str, Any]) -> list[str]:
    """The keys of the spectra and the raw traces that a stream's polarimeters read."""
    spectra = ((name, s) for name, (s, _) in _layouts(descriptor).items() if s.reads_spectra)
    wanted = (key for name, s in spectra for key in (*ReadingKeys(name, s).names, f"{name}_trace"))
    return [key for key in wanted if key in descriptor["data_keys"]]


def attached_entries(start: Mapping[str, Any]) -> dict[str, Mapping[str, Any]]:
    """What `attach` wrote into the start document, by the name of each polarimeter."""
    entries = start.get(START_KEY)
    if not isinstance(entries, Mapping):
        return {}
    return {name: entry for name, entry in entries.items() if isinstance(entry, Mapping)}


def baseline_streams(start: Mapping[str, Any]) -> tuple[str, ...]:
    """The names under which a run may hold readings from its start and its end."""
    own = map(own_baseline_stream, attached_entries(start))
    return (*own, BASELINE_STREAM, USER_BASELINE_STREAM)


def resumed_uid(start: Mapping[str, Any]) -> str:
    """The uid of the raster that this run continues, or "". A host may use the key otherwise."""
    resumes = start.get("resumes")
    is_raster = start.get("plan_name") == "raster_scan"
    return resumes if is_raster and isinstance(resumes, str) and _UID.fullmatch(resumes) else ""


def _settings(descriptor: Mapping[str, Any]) -> dict[str, Any]:
    devices = (descriptor.get("configuration") or {}).values()
    return {key: value for device in devices for key, value in device.get("data", {}).items()}


@lru_cache(maxsize=2)
def _parsed_states(text: str) -> AnalyzerStates:
    """Every callback asks for these, and a spectrum's take long to parse."""
    return AnalyzerStates.model_validate_json(text)


def _layouts(descriptor: Mapping[str, Any]) -> dict[str, tuple[AnalyzerStates, Wheel | None]]:
    layouts: dict[str, tuple[AnalyzerStates, Wheel | None]] = {}
    for key, text in _settings(descriptor).items():
        name, _, kind = key.rpartition("_")
        if kind not in ("wheel", "states") or not isinstance(text, str):
            continue
        try:
            wheel = Wheel.model_validate_json(text) if kind == "wheel" else None
            states = wheel.states if wheel else _parsed_states(text)
        except ValidationError:
            # Another device's setting, such as `filter_wheel`.
            continue
        if ReadingKeys(name, states).names[0] in descriptor["data_keys"]:
            known_states, known_wheel = layouts.get(name, (states, None))
            layouts[name] = (known_states if wheel else states, wheel or known_wheel)
    return layouts


def _own_calibration(name: str, text: Any) -> dict[str, Any]:
    try:
        return dict(json.loads(text or "{}"))
    except (TypeError, ValueError):
        raise InputError(f"the calibration that {name} recorded is damaged") from None


def _start_calibration(start: Mapping[str, Any]) -> dict[str, Any]:
    # A beamline may use the same start key for its own ends, as in `calibration="Si111"`.
    recorded = start.get("calibration")
    return dict(recorded) if isinstance(recorded, Mapping) and "bands" in recorded else {}


def _sample(recorded: Any) -> dict[str, Any]:
    if not recorded:
        return {}
    return dict(recorded) if isinstance(recorded, Mapping) else {"name": str(recorded)}
