"""What every kind of polarimeter puts into a run, given the intensities that it measured."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

import numpy as np

from ... import keys
from ..._util.arrays import Floats
from ...optics import AnalyzerStates, Polarization, Wheel
from ._signals import data_key, readings

if TYPE_CHECKING:
    from ...analysis.instrument import Calibration, CalibrationSource

_LINEAR = ("s0", "dolp", "aolp_deg")
_CIRCULAR = ("s3", "dop", "ellipticity_deg")
# As for the DoLP, darkness is within this many standard deviations of zero.
_DARK_SD = 5.0


@dataclass(frozen=True)
class Measurement:
    """One point. `intensity` and `sd` are uncalibrated, and their shape is (bands, states).

    `sd` is NaN where it is unknown. `extras` holds the readings that only this kind of
    polarimeter has, by data key.
    """

    intensity: Floats
    sd: Floats
    clipped: bool = False
    extras: Mapping[str, Any] = field(default_factory=dict)


class Readout:
    """A polarimeter's analyzer states, calibration and origin, and the readings made with them.

    It is the one place that knows the data keys and the recorded configuration, so every kind of
    polarimeter writes runs that read back alike.

    Attributes
    ----------
    layout
        The analyzer states, or the wheel that has them. A calibration must belong to it.
    simulated
        Whether any part of the instrument is simulated.
    bench
        Which simulated bench it is.
    roles
        The name of the device that has each of the roles `rotation`, `x` and `y`.
    """

    def __init__(
        self,
        layout: AnalyzerStates | Wheel,
        *,
        name: str,
        units: str = "V",
        simulated: bool = False,
        bench: str | None = None,
    ) -> None:
        self.name = name
        self.layout = layout
        self.states = states = layout.states if isinstance(layout, Wheel) else layout
        self.units = units
        self.simulated = simulated
        self.bench = bench
        self.roles: dict[str, str] = {}
        self._calibration: Calibration | None = None
        self._nominal = states.measuring_matrix()
        rows, columns = self._nominal.shape
        self.quantities = _LINEAR + _CIRCULAR if rows == 4 else _LINEAR
        self._intensity_keys = [
            f"{name}_{state.label}_{band.label}" for band in states.bands for state in states.states
        ]
        self._sd_keys = [keys.sd_key(key) for key in self._intensity_keys]
        self._stokes_keys = {
            quantity: [f"{name}_{keys.stokes_key(quantity, band)}" for band in states.bands]
            for quantity in self.quantities
        }
        by_band = [keys.mueller_keys(name, band) for band in states.bands]
        self._mueller_keys = {
            (row, column): [matrix[row][column] for matrix in by_band]
            for row, column in (np.ndindex(rows, columns) if states.has_generator else ())
        }

    @property
    def calibration(self) -> "Calibration | None":
        """The calibration of the Stokes readings. It may be set to the path of a saved one.

        One of another instrument is refused.
        """
        return self._calibration

    @calibration.setter
    def calibration(self, calibration: "CalibrationSource | None") -> None:
        if calibration is not None:
            from ...analysis.instrument import as_calibration

            calibration = as_calibration(calibration)
            calibration.check(self.layout, self.origin)
        self._calibration = calibration

    @property
    def origin(self) -> dict[str, Any]:
        """Where the next run comes from, as `Calibration.check` takes it."""
        return {"simulated": self.simulated, "bench": self.bench, "uid": "the next run"}

    @property
    def stokes_keys(self) -> list[str]:
        """The keys of the calibrated readings, such as `polarimeter_dolp_230ghz`."""
        by_quantity = (*self._stokes_keys.values(), *self._mueller_keys.values())
        return [key for each in by_quantity for key in each]

    @property
    def hinted_keys(self) -> list[str]:
        """The first band's Stokes readings, or with a generator the diagonal of its matrix."""
        diagonal = [each for (row, column), each in self._mueller_keys.items() if row == column]
        return [each[0] for each in diagonal or self._stokes_keys.values()]

    def stokes(self, intensity: Floats, sd: Floats) -> Polarization:
        """Stokes values from intensities whose last two axes are (bands, states)."""
        if self._calibration is None:
            return self._nominal.polarization(intensity, sd)
        return self._calibration.stokes(intensity, sd, self.states)

    def _mueller(self, intensity: Floats, sd: Floats) -> Floats:
        """(..., bands, 4, 4): m00, and each other element over it. One not measured is NaN."""
        matrix = self._nominal
        if self._calibration is not None:
            matrix = self._calibration.instrument_matrix(self.states)
            intensity, _ = self._calibration.linearized(intensity)
        measured = matrix.mueller(intensity)
        m00, (rows, columns) = measured[..., :1, :1], matrix.shape
        is_lit = m00 > _DARK_SD * np.nan_to_num(matrix.mueller_sd(intensity, sd)[..., :1, :1])
        mueller = np.full((*measured.shape[:-2], 4, 4), np.nan)
        mueller[..., :rows, :columns] = measured / np.where(is_lit, m00, np.nan)
        mueller[..., :1, :1] = m00
        return mueller

    def values(self, intensity: Floats, sd: Floats, clipped: Any) -> dict[str, Any]:
        """The value of each key of `describe`. With a leading axis of points, each is a list."""
        flat = (*intensity.shape[:-2], -1)
        values = dict(zip(self._intensity_keys, intensity.reshape(flat).T.tolist(), strict=True))
        values.update(zip(self._sd_keys, sd.reshape(flat).T.tolist(), strict=True))
        values[f"{self.name}_clipped"] = np.asarray(clipped, dtype=bool).tolist()
        light = self.stokes(intensity, sd)
        for quantity, names in self._stokes_keys.items():
            values.update(zip(names, getattr(light, quantity).T.tolist(), strict=True))
        if self._mueller_keys:
            mueller = self._mueller(intensity, sd)
            for (row, column), names in self._mueller_keys.items():
                values.update(zip(names, mueller[..., row, column].T.tolist(), strict=True))
        return values

    def describe(self) -> dict[str, dict[str, Any]]:
        source = f"thzpol:{self.name}"
        described = {
            key: {**data_key(source, self.units), "precision": 6}
            for key in (*self._intensity_keys, *self._sd_keys)
        }
        described[f"{self.name}_clipped"] = data_key(source, dtype="boolean")
        # A calibrated Stokes value is a share of the beam that the calibration saw.
        stokes_units = "" if self._calibration else self.units
        for quantity, names in self._stokes_keys.items():
            units = "deg" if quantity.endswith("_deg") else ""
            units = stokes_units if quantity in ("s0", "s3") else units
            described |= {key: {**data_key(source, units), "precision": 4} for key in names}
        for place, names in self._mueller_keys.items():
            units = "" if any(place) else stokes_units
            described |= {key: {**data_key(source, units), "precision": 4} for key in names}
        return described

    def read_configuration(self) -> dict[str, dict[str, Any]]:
        calibration = self._calibration
        return readings(
            {
                f"{self.name}_states": self.states.model_dump_json(),
                f"{self.name}_calibration": calibration.model_dump_json() if calibration else "",
                f"{self.name}_simulated": self.simulated,
                f"{self.name}_bench": self.bench or "",
            }
        )

    def describe_configuration(self) -> dict[str, dict[str, Any]]:
        types = {"states": "string", "calibration": "string", "simulated": "boolean"}
        return {
            f"{self.name}_{key}": data_key(f"thzpol:{self.name}", dtype=dtype)
            for key, dtype in {**types, "bench": "string"}.items()
        }
