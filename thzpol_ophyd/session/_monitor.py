"""Readings for aligning the optics, of which nothing is kept."""

import contextlib
import time
from collections.abc import Generator
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..analysis import Result, Table, number_text
from ..devices import Measurement, PolarimeterDevice, WheelPolarimeter
from ..optics import AnalyzerStates, Polarization
from ._attach import Attachment

# Windows delivers Ctrl-C only between waits, so each is short.
_POLL_S = 0.02
# With more analyzer states than this, a row of intensities would not fit a terminal.
_MAX_STATES_SHOWN = 8
_SPECTRUM_ROWS = 13


@dataclass(frozen=True, repr=False)
class AlignmentReading(Result):
    """One reading: the raw intensities, and the polarization in each band.

    Of a spectrum, its text lists some bands, and of complex fields their size.
    `unfiltered_v` has the open and the blocked sector of a wheel, and is otherwise empty.
    """

    states: AnalyzerStates
    measurement: Measurement
    light: Polarization
    units: str
    unfiltered_v: dict[str, float]
    calibration_id: str | None
    simulated: bool
    warnings: tuple[str, ...] = ()

    def summary(self) -> list[str | Table]:
        facts = [f"{name} {volts * 1e3:z.3f} mV" for name, volts in self.unfiltered_v.items()]
        if self.simulated:
            facts.append("SIMULATED")
        if self.measurement.clipped:
            facts.append("CLIPPED")
        calibration, readings = self.calibration_id, self.measurement.intensity
        if self.states.coherent:
            facts.append("sizes of the fields")
            readings = abs(readings)
        else:
            facts.append(f"calibration {calibration}" if calibration else "not calibrated")
        scale, units, form = (1e3, "mV", "z.3f") if self.units == "V" else (1.0, self.units, ".4g")
        columns: dict[str, tuple[Any, str]] = {"THz": (self.states.frequencies_thz, "g")}
        if len(self.states.labels) <= _MAX_STATES_SHOWN:
            for label, values in zip(self.states.labels, readings.T, strict=True):
                heading = f"{label.capitalize()} ({units})" if units else label.capitalize()
                columns[heading] = values * scale, form
        columns |= {"DoLP": (self.light.dolp, ".4f"), "AoLP°": (self.light.aolp_deg, "z.3f")}
        if self.light.ellipticity_deg is not None:
            columns["ellipticity°"] = self.light.ellipticity_deg, "z.3f"
        columns["mismatch"] = self.light.mismatch, ".2%"
        count = len(readings)
        shown = min(count, _SPECTRUM_ROWS) if self.states.reads_spectra else count
        rows = np.linspace(0, count - 1, shown).round().astype(int)
        cells = ([number_text(values[i], form) for i in rows] for values, form in columns.values())
        line = ", ".join(facts)
        return [line[0].upper() + line[1:], Table(list(columns), list(zip(*cells, strict=True)))]

    def to_dict(self) -> dict[str, Any]:
        labels = [f"{s}_{band.label}" for band in self.states.bands for s in self.states.labels]
        readings = self.measurement.intensity.ravel()
        intensity = abs(readings) ** 2 if self.states.coherent else readings
        filtered = dict(zip(labels, intensity.tolist(), strict=True))
        circular = () if self.light.s3 is None else ("s3", "dop", "ellipticity_deg")
        return {
            "intensity_v": {**self.unfiltered_v, **filtered},
            "frequency_thz": self.states.frequencies_thz,
            **{key: getattr(self.light, key).tolist() for key in ("dolp", "aolp_deg", *circular)},
            "clipped": self.measurement.clipped,
            "simulated": self.simulated,
        }


def monitor(lab: Attachment, turns: int = 3) -> Generator[AlignmentReading, None, None]:
    """Measure again and again, outside any run, for as long as readings are taken from it.

    Parameters
    ----------
    lab
        What `attach` or `open_session` returned.
    turns
        The turns of a wheel in each reading. Clipping is shown, and ends nothing.

    Examples
    --------
    >>> from bluesky import RunEngine
    >>> from thzpol_ophyd import attach
    >>> with attach(RunEngine(), {"simulation": {"ideal": True}}) as lab:
    ...     next(monitor(lab)).light.dolp.round(2).tolist()
    [1.0, 1.0, 1.0, 1.0]
    """
    polarimeter: PolarimeterDevice = lab.device("polarimeter")
    calibration, readout = lab.calibration(), polarimeter.readout
    with contextlib.ExitStack() as undo:
        if isinstance(polarimeter, WheelPolarimeter):
            for setting, value in (polarimeter.turns, turns), (polarimeter.stop_on_clipping, False):
                undo.callback(setting.put, setting.get())
                setting.put(value)
        polarimeter.stage()
        undo.callback(polarimeter.unstage)
        while True:
            status = polarimeter.trigger()
            while not status.done:
                time.sleep(_POLL_S)
            status.wait()
            measured = polarimeter.measurement
            assert measured is not None
            sectors = {name: f"{polarimeter.name}_{name}" for name in ("open", "blocked")}
            yield AlignmentReading(
                readout.states,
                measured,
                readout.stokes(measured.intensity, measured.sd),
                readout.units,
                {n: measured.extras[key] for n, key in sectors.items() if key in measured.extras},
                calibration.id if calibration else None,
                lab.simulated,
            )
