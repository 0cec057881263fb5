"""Optics that are aligned by eye and cannot be calibrated, as those before a coherent detector."""

from collections.abc import Iterator

import numpy as np

from ..._util.arrays import Complexes
from ..._util.bands import RANGE_THZ
from ...optics import AnalyzerStates
from ..instrument import KnownResponse
from ._flaw import STEP_SD, Flaw, Polarimeter, RowErrors, analyzer_groups
from ._optics import optics_rows

# A wire grid can be set to half a degree by its extinction. An antenna and a waveplate are harder.
_SDS = {"beam_deg": 0.5, "polarizer_deg": 0.5, "analyzer_deg": 0.5, "detector_deg": 1.0}
_SDS |= {"input_retarder_deg": 1.5, "input_retarder_retardance_deg": 6.0}
_SDS |= {"retarder_deg": 1.5, "retarder_retardance_deg": 6.0}
# What a stage adds at each stop of the analyzer.
_STOP_SD_DEG = 0.05
# A wire grid passes a field along its wires, in quadrature and in proportion to frequency.
_LEAK_SD_PER_THZ = 0.03
# Light that is given by its wavelength has crystal polarizers, which leak about this much.
_CRYSTAL_LEAK_SD = 1e-3


class Alignment(RowErrors):
    """The optics' angles and retardances, and the leak of each grid."""

    term = "alignment"
    advice = "The optics' alignment and leaks limit this. A difference of scans cancels them."

    def __init__(self, states: AnalyzerStates) -> None:
        def rows(**errors: complex) -> Complexes:
            return states.field_matrix(errors).rows.reshape(
                len(states.bands), len(states.states), -1
            )

        nominal, frequency_thz = rows(), np.nan_to_num(states.frequencies_thz, nan=1.0)
        changes = {name: (rows(**{name: STEP_SD * sd}) - nominal) for name, sd in _SDS.items()}
        stops = analyzer_groups(states)[:, None, :, None] * _STOP_SD_DEG / _SDS["analyzer_deg"]
        is_grid = frequency_thz <= RANGE_THZ[1]
        leak_sd = np.where(is_grid, _LEAK_SD_PER_THZ * frequency_thz, _CRYSTAL_LEAK_SD)
        leaks = [
            (rows(**{name: 1j * STEP_SD}) - nominal) * leak_sd[:, None, None]
            for name in ("beam_leak", "polarizer_leak", "analyzer_leak")
        ]
        each = (*changes.values(), *(stops * changes["analyzer_deg"]), *leaks)
        shown = [change / STEP_SD for change in each if change.any()]
        super().__init__(self.term, states, shown, per_band=False)


def is_unchecked_ellipsometer(response: KnownResponse) -> bool:
    """Whether powers are read behind one fixed polarizer, which no empty beam can calibrate."""
    states = response.states
    return states.has_generator and not (response.calibration or response.instrument.fixes_a_matrix)


class PolarizerZeros(RowErrors):
    """What `Alignment` is for such an ellipsometer: the zeros of the polarizer and the analyzer."""

    term, advice = Alignment.term, Alignment.advice

    def __init__(self, states: AnalyzerStates) -> None:
        ones, nominal = np.ones(len(states.bands)), optics_rows(states, {})
        steps = (
            {f"{k}_offset_deg": STEP_SD * _SDS[f"{k}_deg"] * ones}
            for k in ("polarizer", "analyzer")
        )
        changes = [(optics_rows(states, step) - nominal) / STEP_SD for step in steps]
        super().__init__(self.term, states, changes, per_band=False)


def of_polarimeter(polarimeter: Polarimeter) -> Iterator[Flaw]:
    response, states = polarimeter.response, polarimeter.response.states
    if states.coherent:
        yield Alignment(states)
    elif is_unchecked_ellipsometer(response) and not states.has_channels:
        yield PolarizerZeros(states)
