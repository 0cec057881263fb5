"""Which polarimeter a table's bands and analyzer states belong to."""

import hashlib
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..._util.arrays import Floats
from ..._util.bands import MAX_BANDS, RANGE_TEXT, RANGE_THZ
from ...optics import C_MM_THZ, AnalyzerState, AnalyzerStates, Band, Wheel, as_states
from .._frequency import find_frequency, in_terahertz
from ..delimited import LENGTH_MM
from ._grouping import Indices
from ._readings import Readings
from ._table import Table
from ._wide import column_name

_RANGE_NM = (100.0, 1e6 * C_MM_THZ / RANGE_THZ[0])
_LENGTH_NM = {"nm": 1.0} | {unit: 1e6 * size_mm for unit, size_mm in LENGTH_MM.items()}
_DECIMALS = 6
# Frequencies that are closer than 1 kHz differ only in how they were printed.
_SAME_THZ = 1e-9
# A wheel has no more bands, and no more analyzers, than this.
_MAX_ON_WHEEL = 32
# A band with no frequency still needs a number, which nothing uses.
_PLACEHOLDER_THZ = 1.0
_MAX_LISTED_IN_ID = 32


@dataclass(frozen=True)
class TablePolarimeter:
    """The polarimeter of a table, and the place in it of each of the table's bands and states.

    If it is the whole or a part of a known one, `kept_bands` are that one's bands that it has.
    """

    described: Wheel | AnalyzerStates
    band_places: Indices
    state_places: Indices
    kept_bands: list[int] | None = None


def take_single_frequency(table: Table) -> bool:
    """Whether a column `single_frequency` of ones says that the intensities have no passbands."""
    found = table.take("singlefrequency")
    return found is not None and bool((table.values[:, found[0]] == 1).all())


def read_bands(
    table: Table, recorded: AnalyzerStates | None, *, is_spectrum: bool
) -> tuple[list[Band], Indices]:
    """The bands by rising frequency, and each row's index among them. A lone one may be unnamed."""
    frequency = find_frequency(table)
    if frequency:
        table.taken.add(frequency[0])
    if recorded:
        by_wavelength = all(band.wavelength_nm for band in recorded.bands)
    else:
        # Beside a frequency in the terahertz range, a wavelength may be that of a pump laser.
        by_wavelength = not frequency or all(
            table.values[:, frequency[0]] * frequency[1] > RANGE_THZ[1]
        )
    if by_wavelength and (found := table.take("(?:wavelength|lambda|λ)(?=.)", _LENGTH_NM)):
        values = np.round(table.settings(found[0]) * (found[1] or 1), _DECIMALS)
        name, (lowest, highest), span = "wavelength", _RANGE_NM, "100 nm to 30 mm"
    elif frequency:
        values = in_terahertz(table, table.settings(frequency[0]), frequency[1])
        name, (lowest, highest), span = "frequency", RANGE_THZ, RANGE_TEXT
    else:
        return [], np.zeros(len(table.values), np.intp)
    cause = f"the {name} is outside {span}; check the unit in the column's name"
    table.require((values >= lowest) & (values <= highest), cause)
    frequency_thz = values if name == "frequency" else 1e6 * C_MM_THZ / values
    own, rows, band = np.unique(_to_megahertz(frequency_thz), True, True)
    if len(own) > MAX_BANDS:
        raise table.error(f"has {len(own):,} different frequencies; the limit is {MAX_BANDS:,}")
    if (is_merged := np.abs(frequency_thz - frequency_thz[rows][band]) > _SAME_THZ).any():
        table.warn(
            "frequencies_merged",
            "Frequencies that round to the same MHz were taken as one, as at "
            f"{own[band[is_merged.argmax()]]} THz, and their readings as repeats.",
        )
    if name == "wavelength":
        return [Band.of_wavelength(each) for each in values[rows].tolist()], band
    if is_spectrum:
        return [Band(frequency_thz=each, bandwidth=0) for each in values[rows].tolist()], band
    return [Band(frequency_thz=each) for each in own.tolist()], band


def _to_megahertz(frequency_thz: ArrayLike) -> Floats:
    """Halves are all rounded up, so that no two steps of 1 MHz fall together."""
    return np.asarray(np.round(np.add(frequency_thz, _SAME_THZ), _DECIMALS))


def find_polarimeter(
    table: Table,
    bands: list[Band],
    readings: Readings,
    known: Wheel | AnalyzerStates | None,
    *,
    keep_all_bands: bool,
) -> TablePolarimeter:
    """`known` or some of its bands, if the table has its states, or else a new polarimeter."""
    if known is None or (places := _state_places(readings, as_states(known).states)) is None:
        return _new_polarimeter(table, bands, readings.states, readings.is_wide)
    whole = as_states(known)
    frequencies_thz = _to_megahertz([band.frequency_thz for band in bands]).tolist()
    own_thz = _to_megahertz(whole.frequencies_thz if whole.frequency_known else []).tolist()
    if own_thz == frequencies_thz:
        every = np.arange(len(whole.bands))
        return TablePolarimeter(known, every, places, every.tolist())
    if not frequencies_thz or not (present := set(frequencies_thz)) <= set(own_thz):
        # The known order of the states holds, so that `i-45` and `i135` give the same table.
        states = [_by_its_angles(state) for state in whole.states]
        new = _new_polarimeter(table, bands, states, readings.is_wide)
        return TablePolarimeter(new.described, new.band_places, places)
    kept = [k for k, f in enumerate(own_thz) if keep_all_bands or f in present]
    place_of = {own_thz[k]: place for place, k in enumerate(kept)}
    band_places = np.array([place_of[f] for f in frequencies_thz])
    if len(kept) < len(own_thz):
        # A calibration belongs to one id, so that any other layout needs an id of its own.
        part = {"id": f"{known.id}-{_bands_name(frequencies_thz)}", "order": ()}
        bands_kept = {"bands": [known.bands[index] for index in kept]}
        known = type(known).parse(known.model_dump() | part | bands_kept, str(table.path))
    return TablePolarimeter(known, band_places, places, kept)


def with_detector(
    described: Wheel | AnalyzerStates, axis_deg: float | None, *, is_spectrum: bool, coherent: bool
) -> Wheel | AnalyzerStates:
    """The polarimeter with what the table and its reader's caller say of its detector."""
    stated: dict[str, Any] = {} if axis_deg is None else {"detector_axis_deg": float(axis_deg)}
    if is_spectrum:
        line = {"bandwidth": 0.0, "curve": None}
        bands = (
            b.model_copy(update=line) if b.bandwidth else b for b in as_states(described).bands
        )
        stated |= {"bands": tuple(bands), "centre_sd": 0.0, "bandwidth_sd": 0.0}
        stated |= {"coherent": coherent, "reads_spectra": True}
    return as_states(described).model_copy(update=stated) if stated else described


def _by_its_angles(state: AnalyzerState) -> AnalyzerState:
    """The state under the label that any table would give it."""
    angles = {name: round(a, _DECIMALS) for name, a in state.angles_deg.items() if a is not None}
    return state if state.analyzer_deg is None else AnalyzerState.at(**angles)


def _state_places(readings: Readings, own: Sequence[AnalyzerState]) -> Indices | None:
    """Where each state stands among `own`, if both are the same set.

    Angles count modulo 180°, but not for fields, whose sign changes with half a turn.
    """
    states = readings.states

    def identity(state: AnalyzerState, period_deg: float) -> object:
        if state.analyzer_deg is None:
            return state.label
        angles = state.angles_deg.values()
        return tuple(None if a is None else round(round(a, 3) % period_deg, 3) for a in angles)

    if len(states) != len(own):
        return None
    if set(states) == set(own):
        exact = {state: place for place, state in enumerate(own)}
        return np.array([exact[state] for state in states], np.intp)
    # Whole turns are tried first, for a polarimeter that has both 0° and 180°.
    for period_deg in (3600.0, 360.0 if readings.are_fields else 180.0):
        place_of = {identity(state, period_deg): place for place, state in enumerate(own)}
        places = [place_of.get(identity(state, period_deg), -1) for state in states]
        if sorted(places) == list(range(len(own))):
            return np.array(places, np.intp)
    return None


def _new_polarimeter(
    table: Table, bands: list[Band], states: Sequence[AnalyzerState], is_wide: bool
) -> TablePolarimeter:
    """A polarimeter whose id follows from its layout, so that like tables share a calibration."""
    frequencies_thz = [band.frequency_thz for band in bands]
    bands = bands or [Band(frequency_thz=_PLACEHOLDER_THZ)]
    plain = {s: a for s in states if (a := s.analyzer_deg) is not None and s == s.linear(a)}
    names = [column_name(plain[state]) if state in plain else state.label for state in states]
    layout = [_bands_name(frequencies_thz)] if frequencies_thz else []
    # A state's name is long behind a generator.
    is_long = any(s.polarizer_deg is not None or s.input_retarder_deg is not None for s in states)
    listed = _joined(names, 2) if is_long else _joined(names)
    common = {"id": "-".join(["table", *layout, listed]), "bands": bands}
    described: Wheel | AnalyzerStates
    is_wheel = is_wide and len(plain) == len(states)
    if is_wheel and frequencies_thz and max(len(bands), len(states)) <= _MAX_ON_WHEEL:
        analyzers = {"analyzers_deg": [state.analyzer_deg for state in states]}
        described = Wheel.parse(common | analyzers, str(table.path))
    else:
        rest = {"states": states, "frequency_known": bool(frequencies_thz)}
        described = AnalyzerStates.parse(common | rest, str(table.path))
    return TablePolarimeter(described, np.arange(len(bands)), np.arange(len(states)))


def _bands_name(frequencies_thz: list[float]) -> str:
    return _joined([f"{1000 * f:g}" for f in frequencies_thz]) + "ghz"


def _joined(names: list[str], most: int = _MAX_LISTED_IN_ID) -> str:
    """The names in one word. Too many to list are given by their ends, count and checksum."""
    if len(names) <= most:
        return "-".join(names)
    checksum = hashlib.sha256("-".join(names).encode()).hexdigest()[:6]
    return f"{len(names)}x{checksum}-{names[0]}-to-{names[-1]}"
