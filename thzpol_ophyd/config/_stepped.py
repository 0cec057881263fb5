"""The settings of a polarimeter that steps its analyzer, a retarder, or a generator."""

import itertools
import math
from collections.abc import Mapping, Sequence
from numbers import Real
from typing import Any, Literal, Self

from pydantic import Field, model_validator

from .._util.bands import MAX_BANDS
from ..errors import InputError
from ..model import Model
from ..optics import AnalyzerState, AnalyzerStates, Band, Retarder

_MAX_ANGLES = 360
# Up to this many bands, a run of powers has data keys for each of them.
_MAX_KEYED_BANDS = 200
_USUAL_ANALYZERS_DEG = (0.0, 45.0, 90.0, 135.0)
# Eight equal steps over half a turn tell a rotating retarder's harmonics apart.
_USUAL_RETARDERS_DEG = tuple(22.5 * step for step in range(8))
# A generator multiplies the states, so each retarder gets the fewest equal steps that do so: five,
# or three before a wheel's analyzers. More steps give the same condition number.
_FEWEST_RETARDERS_DEG = (0.0, 36.0, 72.0, 108.0, 144.0)
_FEWEST_BEFORE_A_WHEEL_DEG = (0.0, 60.0, 120.0)
# A polarizer passes cos² of the horizontal beam, so the wide angles need more readings.
_USUAL_POLARIZERS_DEG = (-60.0, -45.0, 0.0, 45.0, 60.0)
_MAX_POLARIZER_DEG = 85.0


class SteppedConfig(Model):
    """The table [stepped]. Its keys are the arguments of `devices.SteppedPolarimeter`."""

    id: str | None = Field(None, min_length=1)
    frequency_thz: tuple[float, ...] = Field((), max_length=MAX_BANDS)
    frequency_range_thz: tuple[float, float] | None = None
    bandwidth: float = Field(0.0, ge=0, le=1)
    centre_sd: float | None = Field(None, ge=0, le=0.2)
    band_positions: tuple[float | str, ...] = ()
    inner_loop: Literal["band", "optics"] | None = None
    up_and_down: bool = False
    analyzers_deg: tuple[float, ...] = Field((), max_length=_MAX_ANGLES)
    retarders_deg: tuple[float, ...] = Field((), max_length=_MAX_ANGLES)
    waveplate: Retarder | None = None
    reads: Literal["power", "field"] = "power"
    detector_axis_deg: float | None = None
    settle_s: float = Field(0.0, ge=0, le=3600)
    repeats: int = Field(1, ge=1, le=10_000)
    dark: float = 0.0
    shutter_positions: tuple[int | float | str, int | float | str] = (1, 0)
    overload_level: float | None = Field(None, gt=0)
    stop_on_clipping: bool = True
    polarizer: bool = False
    polarizers_deg: tuple[float, ...] = Field((), max_length=_MAX_ANGLES)
    input_retarders_deg: tuple[float, ...] = Field((), max_length=_MAX_ANGLES)
    input_waveplate: Retarder | None = None

    @model_validator(mode="before")
    @classmethod
    def _take_one_number_for_a_list(cls, data: Any) -> Any:
        if not isinstance(data, Mapping):
            return data
        lists = ("frequency_thz", "analyzers_deg", "polarizers_deg")
        single = [k for k in lists if isinstance(data.get(k), Real) and data[k] is not True]
        return {**data, **{key: [data[key]] for key in single}}

    @model_validator(mode="after")
    def _check(self) -> Self:
        for arm in ("", "input_"):
            if getattr(self, f"{arm}retarders_deg") and getattr(self, f"{arm}waveplate") is None:
                raise ValueError(
                    f"{arm}retarders_deg needs {'an' if arm else 'a'} {arm}waveplate, with its "
                    "rough retardance_deg, the frequency_thz at which it has that, and its "
                    "fast_axis_deg"
                )
        for key in ("frequency_thz", *(f"{optic}s_deg" for optic in self.angles_deg)):
            if len(set(values := getattr(self, key))) < len(values):
                raise ValueError(f"{key} has the same value twice")
        if math.prod(map(len, self.angles_deg.values())) > _MAX_ANGLES**2:
            raise ValueError(f"the angles combine to over {_MAX_ANGLES**2:,} states; use fewer")
        for angle_deg in self.polarizers_deg:
            if abs(math.remainder(angle_deg, 180)) > _MAX_POLARIZER_DEG:
                raise ValueError(
                    f"a polarizer at {angle_deg:g}° blocks the horizontal beam; keep "
                    f"polarizers_deg within {_MAX_POLARIZER_DEG:g}° of horizontal"
                )
        if self.frequency_thz and self.frequency_range_thz:
            raise ValueError(
                "give frequency_thz for a detector of one number, or frequency_range_thz for one "
                "of spectra, but not both"
            )
        for key in ("frequency_thz", "frequency_range_thz"):
            if list(frequencies := getattr(self, key) or ()) != sorted(frequencies):
                raise ValueError(f"list {key} in rising order")
            if not all(0.01 <= frequency <= 10 for frequency in frequencies):
                raise ValueError(f"{key} must lie between 0.01 and 10")
        if self.band_positions and len(self.band_positions) != len(self.frequency_thz):
            raise ValueError("band_positions needs one position for each frequency_thz")
        return self

    @property
    def has_generator(self) -> bool:
        """Whether a polarizer or a retarder stands before the sample."""
        return bool(self.polarizer or self.polarizers_deg or self.input_waveplate)

    @property
    def has_one_input(self) -> bool:
        """Whether nothing turns before the sample."""
        return all(len(self.angles_deg.get(o, ())) < 2 for o in ("polarizer", "input_retarder"))

    @property
    def is_before_a_polarimeter(self) -> bool:
        """Whether it is only a generator or a retarder, before a polarimeter with its own bands."""
        has_bands = self.frequency_thz or self.frequency_range_thz
        return (self.has_generator or self.waveplate is not None) and not has_bands

    @property
    def angles_deg(self) -> dict[str, tuple[float, ...]]:
        """The angles of each optic that it has, by its device's name, in the order of the beam."""
        polarizers_deg = (0.0,) if self.input_waveplate else _USUAL_POLARIZERS_DEG
        inputs_deg = _FEWEST_RETARDERS_DEG if self.input_waveplate else ()
        angles_deg = {
            "polarizer": self.polarizers_deg or (polarizers_deg if self.polarizer else ()),
            "input_retarder": self.input_retarders_deg or inputs_deg,
            "retarder": self.retarder_angles_deg,
            "analyzer": () if self.is_before_a_polarimeter else self.analyzer_angles_deg,
        }
        return {optic: each for optic, each in angles_deg.items() if each}

    @property
    def analyzer_angles_deg(self) -> tuple[float, ...]:
        """The stated angles, or else four, or the one of a fixed analyzer behind a retarder."""
        return self.analyzers_deg or ((0.0,) if self.waveplate else _USUAL_ANALYZERS_DEG)

    @property
    def retarder_angles_deg(self) -> tuple[float, ...]:
        """The stated angles, or else the usual ones. There are none without a waveplate."""
        fewest = (
            _FEWEST_BEFORE_A_WHEEL_DEG if self.is_before_a_polarimeter else _FEWEST_RETARDERS_DEG
        )
        usual = fewest if self.has_generator else _USUAL_RETARDERS_DEG
        return self.retarders_deg or (usual if self.waveplate else ())

    @property
    def selector_positions(self) -> tuple[float | str, ...]:
        """Where the band selector goes for each band. A tunable source takes the frequency."""
        return self.band_positions or self.frequency_thz

    @property
    def needed_devices(self) -> tuple[str, ...]:
        """The devices without which it cannot work, by the names of their tables."""
        # A polarizer or an analyzer with one angle may be fixed.
        stages = [o for o, deg in self.angles_deg.items() if len(deg) > 1 or o.endswith("retarder")]
        if self.is_before_a_polarimeter:
            return "chopper", "digitizer", *stages
        return "detector", *stages, *(["band"] if len(self.frequency_thz) > 1 else [])

    def states(
        self,
        behind: AnalyzerStates | None = None,
        *,
        spectrum_thz: Sequence[float] = (),
        coherent: bool = False,
    ) -> AnalyzerStates:
        """Every combination of the angles, with the first optic in the beam changing slowest.

        `behind` describes the polarimeter that serves as the detector, if one does. Only the
        detector can tell whether it is `coherent`, and its frequencies if it reads spectra. Until
        it has, the two ends of `frequency_range_thz` stand for those.
        """
        angles_deg = self.angles_deg | ({"analyzer": behind.analyzers_deg} if behind else {})
        names = [f"{optic}_deg" for optic in angles_deg]
        fields: dict[str, Any] = {
            "states": tuple(
                AnalyzerState.at(**dict(zip(names, step, strict=True)))
                for step in itertools.product(*angles_deg.values())
            ),
            "retarder": self.waveplate,
            "input_retarder": self.input_waveplate,
        }
        if self.centre_sd is not None:
            fields["centre_sd"] = self.centre_sd
        if behind:
            added = "generator" if self.has_generator else "retarder"
            fields["id"] = self.id or f"{behind.id}-with-{added}"
            return AnalyzerStates(**{**dict(behind), **fields})
        if self.bandwidth == 0:
            fields["bandwidth_sd"] = 0.0
        frequencies_thz = self.frequency_thz or spectrum_thz or self.frequency_range_thz or ()
        if len(frequencies_thz) > MAX_BANDS:
            raise InputError(
                f"the spectrum has {len(frequencies_thz):,} frequencies, and the limit is "
                f"{MAX_BANDS:,}; narrow frequency_range_thz"
            )
        if coherent or not 0 < len(self.frequency_thz) <= _MAX_KEYED_BANDS:
            fields = {"reads_spectra": True, "coherent": coherent, "centre_sd": 0.0, **fields}
        return AnalyzerStates(
            id=self.id or "stepped",
            bands=tuple(Band(frequency_thz=f, bandwidth=self.bandwidth) for f in frequencies_thz),
            detector_axis_deg=self.detector_axis_deg,
            **fields,
        )
