"""What every kind of polarimeter puts into a run, given the intensities that it measured."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

import numpy as np

from ... import keys
from ..._util.arrays import Floats, Numbers
from ...errors import InputError
from ...optics import AnalyzerStates, FieldMatrix, Polarization, Wheel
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

    A coherent polarimeter gives complex fields as `intensity`, and `sd` is that of each of their
    two parts. `sd` is NaN where it is unknown. `extras` holds the readings that only this kind of
    polarimeter has, by data key.
    """

    intensity: Numbers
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
        The name of the device that has each of the roles `incidence`, `rotation`, `x` and `y`.
    takes_calibration
        False for one that reads fields, and for one whose generator has a single setting.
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
        if states.coherent and not states.reads_spectra:
            raise InputError(f"{name} is coherent, so its states need reads_spectra=True")
        # An ellipsometer sends one kind of light, and so gives no whole matrix.
        inputs = {(state.polarizer_deg, state.input_retarder_deg) for state in states.states}
        of_powers = states.measuring_matrix if len(inputs) > 1 else states.instrument_matrix
        self._nominal = nominal = states.field_matrix() if states.coherent else of_powers()
        is_ellipsometer = states.has_generator and len(inputs) == 1
        self.takes_calibration = not (states.coherent or is_ellipsometer)
        self.quantities: tuple[str, ...] = _LINEAR + _CIRCULAR if nominal.shape[0] == 4 else _LINEAR
        # Turning the sample gives its Jones matrix, even if no single point has Stokes values.
        if isinstance(nominal, FieldMatrix) and not nominal.fixes_the_light:
            self.quantities = ()
        self._reading_keys = keys.ReadingKeys(name, states)
        self._stokes_keys = {q: keys.band_keys(f"{name}_{q}", states) for q in self.quantities}
        self._mueller_keys = {
            (row, column): keys.band_keys(f"{name}_m{row}{column}", states)
            for row, column in (np.ndindex(nominal.shape) if nominal.fixes_a_matrix else ())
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

            if self.states.coherent:
                raise InputError(f"{self.name} reads fields, so it takes no calibration")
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
        return [key for each in by_quantity for key in each.names]

    @property
    def hinted_keys(self) -> list[str]:
        """The first band's Stokes readings, or with a generator the diagonal of its matrix.

        A spectrum has none, since Bluesky's stock tables and plots show no arrays.
        """
        diagonal = [each for (row, column), each in self._mueller_keys.items() if row == column]
        return [k.names[0] for k in diagonal or self._stokes_keys.values() if not k.is_whole]

    def stokes(self, intensity: Numbers, sd: Floats) -> Polarization:
        """Stokes values from intensities or fields whose last two axes are (bands, states)."""
        if self._calibration is None:
            return self._nominal.polarization(intensity, sd)
        return self._calibration.stokes(intensity, sd, self.states)

    def _mueller(self, intensity: Numbers, sd: Floats) -> Floats:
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

    def values(self, intensity: Numbers, sd: Floats, clipped: Any) -> dict[str, Any]:
        """The value of each key of `describe`. A leading axis of points gives those of a page."""
        values = self._reading_keys.pack(intensity, sd)
        values[f"{self.name}_clipped"] = np.asarray(clipped, dtype=bool).tolist()
        if self._stokes_keys:
            light = self.stokes(intensity, sd)
            for quantity, each in self._stokes_keys.items():
                values |= each.pack(getattr(light, quantity))
        if self._mueller_keys:
            mueller = self._mueller(intensity, sd)
            for (row, column), each in self._mueller_keys.items():
                values |= each.pack(mueller[..., row, column])
        return values

    def describe(self) -> dict[str, dict[str, Any]]:
        source = f"thzpol:{self.name}"
        described: dict[str, dict[str, Any]] = {}
        for each in self._reading_keys.parts:
            described |= each.describe(**data_key(source, self.units), precision=6)
        described[f"{self.name}_clipped"] = data_key(source, dtype="boolean")
        # A calibrated Stokes value is a share of the beam that the calibration saw.
        stokes_units = "" if self._calibration else keys.power_unit(self.units, self.states)
        for quantity, each in self._stokes_keys.items():
            units = "deg" if quantity.endswith("_deg") else ""
            units = stokes_units if quantity in ("s0", "s3") else units
            described |= each.describe(**data_key(source, units), precision=4)
        for place, each in self._mueller_keys.items():
            units = "" if any(place) else stokes_units
            described |= each.describe(**data_key(source, units), precision=4)
        return described

    def read_configuration(self) -> dict[str, dict[str, Any]]:
        calibration = self._calibration
        settings: dict[str, Any] = {
            "states": self.states.model_dump_json(),
            "calibration": calibration.model_dump_json() if calibration else "",
            "simulated": self.simulated,
            "bench": self.bench or "",
        }
        if self.states.reads_spectra:
            settings["frequency_thz"] = list(self.states.frequencies_thz)
        return readings({f"{self.name}_{key}": value for key, value in settings.items()})

    def describe_configuration(self) -> dict[str, dict[str, Any]]:
        types = {"states": "string", "calibration": "string", "simulated": "boolean"}
        source = f"thzpol:{self.name}"
        described = {k: data_key(source, dtype=v) for k, v in {**types, "bench": "string"}.items()}
        if self.states.reads_spectra:
            described["frequency_thz"] = data_key(source, "THz", shape=[len(self.states.bands)])
        return {f"{self.name}_{key}": about for key, about in described.items()}
