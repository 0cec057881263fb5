"""A calibration as it is stored, and how it turns raw intensities into Stokes values."""

import hashlib
import json
import os
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any, Self, TypeAlias

import numpy as np
from numpy.typing import ArrayLike
from pydantic import Field, model_validator

from ..._util.arrays import Floats
from ..._util.atomic import write_atomically
from ..._util.file_endings import JSON_ENDINGS, require_ending
from ..._util.labels import places_of
from ..._util.plain import with_notices
from ..._util.result import Result, Table, number_text, with_sd
from ...errors import InputError, Notice, code_of
from ...model import Model
from ...optics import (
    AnalyzerState,
    AnalyzerStates,
    InstrumentMatrix,
    Polarization,
    Retarder,
    Wheel,
    aolp_deg,
    as_states,
    stokes_behind,
    two_axis_mueller,
    wrap_angle_deg,
)
from .._result_dataset import shown_bands
from ..objective import independent_errors
from ._calibration_errors import CalibrationErrorRows
from ._wafers import describe_reach

if TYPE_CHECKING:
    import xarray as xr
    from matplotlib.figure import Figure

# Each format only adds keys to the one before, whose files therefore load as they are.
FORMAT = 3
# Beyond this, the usual noise of 0.2% is larger than a Stokes value.
_MAX_CONDITION = 1e3
# This bounds the memory, well above a calibration of thousands of bands.
_MAX_FILE_BYTES = 200_000_000
# Settings that agree to this differ only by their rounding in a file.
_SAME_NUMBER = 1e-6
# Where the response to S3 is less certain than this share of itself, no S3 is given.
MAX_S3_SCALE_SD = 0.3
# A state with less than this share of the band's mean throughput has no angle to speak of.
DARK_STATE = 0.1
# The detector's parabola may be followed this far beyond the calibration's highest reading.
_MAX_OVER_RANGE = 1.5
_OF_GENERATOR = (
    "An offset is how far an optic's axis stands from where it was stated. With this calibration, "
    "the empty beam's own matrix lies that far from the identity, as an rms and at worst."
)


class BandCalibration(Model):
    """One band's measurement matrix: intensities = matrix · Stokes vector, a row for each state.

    The matrix has a fourth column where the states show S3. S0 is 1 for the beam as it was during
    the calibration, and `residual_rms` is a share of that signal. `polarizer_leak` is the field
    that the polarizer passed across its axis in phase, beside that in quadrature and the power.

    `retardance_deg` is that of the polarimeter's own retarder, and `s3_scale_sd` the relative
    uncertainty of the fourth column that follows from it. Standards give `centre_thz`, the centroid
    of the effective passband, and `bandwidth`, its full width at half maximum as a share of that.

    Behind a generator a row has 16 numbers: the response to m00, m10, m20, m30, m01 and so on.
    `offsets_deg` then says how far each optic stands from its stage's angle. `empty_beam` is the
    matrix that the calibration gives for its own readings, which should be the identity.
    """

    frequency_thz: float | None
    matrix: tuple[tuple[float, ...], ...] = Field(min_length=3)
    condition_number: float | None = None
    residual_rms: float | None = None
    polarizer_leak: float | None = None
    polarizer_leak_quadrature: float | None = None
    polarizer_leak_power: float | None = None
    retardance_deg: float | None = None
    retardance_deg_sd: float | None = None
    retarder_diattenuation: float | None = None
    retarder_fast_axis_deg: float | None = None
    s3_scale_sd: float | None = None
    centre_thz: float | None = None
    centre_thz_sd: float | None = None
    bandwidth: float | None = None
    bandwidth_sd: float | None = None
    wavelength_nm: float | None = None
    input_retardance_deg: float | None = None
    input_retardance_deg_sd: float | None = None
    offsets_deg: dict[str, float] | None = None
    offsets_deg_sd: dict[str, float] | None = None
    empty_beam: tuple[tuple[float, ...], ...] | None = None

    @model_validator(mode="after")
    def _check(self) -> Self:
        if {len(row) for row in self.matrix} not in ({3}, {4}, {16}):
            raise ValueError("each row of a matrix needs 3 numbers, or each needs 4, or 16")
        strengths = np.linalg.svd(self.matrix, compute_uv=False)
        columns = min(len(self.matrix[0]), 4)
        if len(strengths) < columns or not strengths[0] < _MAX_CONDITION * strengths[columns - 1]:
            where = f" at {self.frequency_thz:g} THz" if self.frequency_thz else ""
            raise ValueError(f"the matrix{where} cannot fix S0 to S{columns - 1}")
        return self

    @property
    def distance_from_identity(self) -> tuple[float, float] | None:
        """The rms and the largest of the differences between `empty_beam` and the identity."""
        if self.empty_beam is None:
            return None
        apart = np.abs(np.subtract(self.empty_beam, np.eye(*np.shape(self.empty_beam))))
        return float(np.sqrt(np.mean(apart**2))), float(apart.max())

    @property
    def throughput(self) -> Floats:
        """What each state passes of unpolarized light, over the band's mean."""
        unpolarized = np.array(self.matrix)[:, 0]
        return np.asarray(unpolarized / unpolarized.mean())

    def errors_deg(self, analyzers_deg: ArrayLike) -> Floats:
        """How far each analyzer acts from its nominal angle. It is NaN for one that is dark."""
        _, s1, s2, *_ = np.array(self.matrix).T
        errors_deg = wrap_angle_deg(aolp_deg(s1, s2) - np.asarray(analyzers_deg))
        return np.where(self.throughput > DARK_STATE, errors_deg, np.nan)


class MeasuredPassbands(Model):
    """The effective passbands as standards showed them: their shape's parameters and covariance.

    `states` are the nominal bands, against which the parameters count, and `shape` names the kind
    of filter that suited the standards best. `covariance` runs over
    `values` in their order. The plates had the thicknesses `standards_mm` and those indices.
    """

    states: AnalyzerStates
    values: dict[str, tuple[float, ...]]
    covariance: tuple[tuple[float, ...], ...] = Field(repr=False)
    shape: str
    standards_mm: tuple[float, ...] = Field(min_length=1)
    standards_index: tuple[float, ...]
    reduced_chi_squared: float | None = None
    warnings: tuple[str, ...] = ()

    @model_validator(mode="after")
    def _check(self) -> Self:
        _check_covariance(self.covariance, sum(map(len, self.values.values())))
        if len(self.standards_mm) != len(self.standards_index):
            raise ValueError("each standard needs a thickness and an index")
        return self

    def describe(self) -> str:
        """Sentences on the standards, the shape that they found, and what they cannot show."""
        text = (
            f"The passbands come from standards of {_listed(self.standards_mm)} mm, and have the "
            f"shape of {self.shape}."
        )
        if "bandwidth" not in self.values:
            return text
        paths_mm = np.multiply(self.standards_mm, self.standards_index).tolist()
        return f"{text} {describe_reach(self.states, paths_mm)}"


class Calibration(Result, Model):
    """The measured response of one polarimeter and its detector.

    `wheel_id` names the polarimeter, and `state_labels` its states. `sector_order` is the order in
    which a wheel's sectors passed. `simulated` is None for a calibration made from a table, and
    `bench` names the simulated instrument. `input_tilt_deg` and `input_dolp` describe the beam
    before the sample. `assumed` lists what the user stated and the data could not show.

    `nonlinearity` is the share by which the detector departs from a line at full signal. Where that
    is corrected, a true intensity x reads as x + `detector_curvature` · x².

    `covariance` runs over the matrices' entries, band by band and row by row, then over the tilt,
    and last over the curvature if there is one. That grows as the square of the bands, so a
    calibration of many also has `shared_errors` and `band_errors`, which analyses then use, and one
    of over 2,048 entries has only those. `retarder` and `input_retarder` are the waveplates as they
    were stated. With a generator, `states` has the angles of each state. `flaws` has the size of
    each that the scan showed, by its term in the uncertainty budget, and `limit` tells of them.
    """

    format: int = FORMAT
    id: str
    time: float
    source: str
    wheel_id: str
    analyzers_deg: tuple[float, ...]
    simulated: bool | None = None
    bench: str | None = None
    input_tilt_deg: float
    bands: tuple[BandCalibration, ...] = Field(min_length=1)
    covariance: tuple[tuple[float, ...], ...] = Field((), repr=False)
    reduced_chi_squared: float | None = None
    nonlinearity: float | None = None
    warnings: tuple[str, ...] = ()
    state_labels: tuple[str, ...] = ()
    sector_order: tuple[str, ...] = ()
    input_dolp: float = Field(1.0, ge=0, le=1)
    input_dolp_sd: float = Field(0.0, ge=0)
    detector_curvature: float | None = None
    passbands: MeasuredPassbands | None = None
    retarder: Retarder | None = None
    assumed: tuple[str, ...] = ()
    shared_errors: tuple[tuple[float, ...], ...] = Field((), repr=False)
    band_errors: tuple[tuple[tuple[float, ...], ...], ...] = Field((), repr=False)
    warning_codes: tuple[str, ...] = ()
    input_retarder: Retarder | None = None
    states: tuple[AnalyzerState, ...] = Field((), repr=False)
    flaws: dict[str, float] = Field(default_factory=dict)
    limit: str = ""

    @model_validator(mode="before")
    @classmethod
    def _refuse_newer(cls, data: Any) -> Any:
        version = data.get("format", FORMAT) if isinstance(data, Mapping) else FORMAT
        if isinstance(version, int) and version > FORMAT:
            raise ValueError(
                f"its format {version} is newer than this program's {FORMAT}: update thzpol-ophyd"
            )
        return data

    @model_validator(mode="after")
    def _check(self) -> Self:
        rows = len(self.state_labels or self.analyzers_deg)
        if {np.shape(band.matrix) for band in self.bands} not in [{(rows, n)} for n in (3, 4, 16)]:
            raise ValueError("each matrix needs one row for each analyzer")
        if self.has_generator and not (self.bands[0].empty_beam and {*self.shape} <= {3, 4}):
            raise ValueError("a calibration with a generator needs its matrix of the empty beam")
        entries = int(np.size(self.bands[0].matrix))
        size = len(self.bands) * entries + 1 + (self.detector_curvature is not None)
        if self.covariance:
            _check_covariance(self.covariance, size)
        if any(len(row) != size for row in self.shared_errors):
            raise ValueError(f"each row of shared_errors needs {size} numbers")
        if self.band_errors and np.shape(self.band_errors)[::2] != (len(self.bands), entries):
            raise ValueError(f"band_errors needs rows of {entries} numbers for each band")
        notices = tuple(with_notices(vars(self))["warnings"])
        vars(self).update(warnings=notices, warning_codes=tuple(map(code_of, notices)))
        return self

    @property
    def has_generator(self) -> bool:
        return len(self.bands[0].matrix[0]) > 4

    @property
    def shape(self) -> tuple[int, int]:
        """The rows and columns of a Mueller matrix that the polarimeter can measure."""
        if empty_beam := self.bands[0].empty_beam:
            return len(empty_beam), len(empty_beam[0])
        return len(self.bands[0].matrix[0]), 3

    @property
    def has_errors(self) -> bool:
        return bool(self.covariance or self.shared_errors)

    def independent_errors(self) -> CalibrationErrorRows:
        shape = (len(self.bands), *np.shape(self.bands[0].matrix))
        shared = np.array(self.shared_errors or independent_errors(np.array(self.covariance)))
        own = np.array(self.band_errors or np.zeros((shape[0], 0, shape[1] * shape[2])))
        return CalibrationErrorRows(shared, own, shape)

    @property
    def input_tilt_sd_deg(self) -> float | None:
        return (
            float(np.linalg.norm(self.independent_errors().tilt_deg)) if self.has_errors else None
        )

    def for_states(self, states: AnalyzerStates) -> Self:
        """The calibration of only these bands and states, if they are a selection of its own."""
        bands = places_of(states.frequencies_thz, (b.frequency_thz or np.nan for b in self.bands))
        rows = (
            places_of(states.labels, self.state_labels)
            if self.state_labels
            else places_of(states.analyzers_deg, self.analyzers_deg)
        )
        whole = [*range(len(self.bands))], [*range(len(self.bands[0].matrix))]
        if states.id != self.wheel_id or not (bands and rows) or (bands, rows) == whole:
            return self
        chosen = self.model_dump(exclude={"covariance", "passbands"}) | {
            "passbands": self.passbands,
            "analyzers_deg": [self.analyzers_deg[i] for i in rows if self.analyzers_deg],
            "states": [self.states[i] for i in rows if self.states],
            "state_labels": [self.state_labels[i] for i in rows if self.state_labels],
            "bands": [
                self.bands[i].model_dump() | {"matrix": [self.bands[i].matrix[j] for j in rows]}
                for i in bands
            ],
        }
        if self.has_errors:
            errors = self.independent_errors()
            errors = errors.with_matrices(
                errors.shared_matrices[:, bands][:, :, rows], errors.own_matrices[bands][:, :, rows]
            )
            chosen["shared_errors"] = errors.shared.tolist()
            chosen["band_errors"] = errors.own.tolist() if errors.own.size else ()
        return self.parse(chosen, f"calibration {self.id}, for the selected states")

    @property
    def has_plain_analyzers(self) -> bool:
        """Whether each state is a linear analyzer at an angle of its own, with no retarder."""
        return len(set(self.analyzers_deg)) == len(self.bands[0].matrix) and not self.has_generator

    def summary(self) -> list[str | Table]:
        kind = "wheel" if self.sector_order or not self.state_labels else "polarimeter"
        states, (rows, columns) = len(self.bands[0].matrix), self.shape
        given = f"{rows}×{columns} Mueller elements" if self.has_generator else f"S0 to S{rows - 1}"
        places, selection = shown_bands(np.ones(len(self.bands)))
        cells = [self._cells(self.bands[place]) for place in places]
        header = [name for name in cells[0] if any(row[name] != "-" for row in cells)]
        tilt = with_sd(self.input_tilt_deg, self.input_tilt_sd_deg, 4)
        beam = f"The input is {tilt}° off horizontal"
        if self.input_dolp < 1:
            beam += f", and has a DoLP of {with_sd(self.input_dolp, self.input_dolp_sd, 4)}"
        parts: list[str | Table] = [
            f"Calibration {self.id} of {kind} {self.wheel_id}: {states} states, which give "
            f"{given}{', SIMULATED' if self.simulated else ''}{selection and f'.{selection}'}",
            Table(header, [[row[name] for name in header] for row in cells]),
            _OF_GENERATOR if self.has_generator else f"{beam}.",
        ]
        if self.detector_curvature is not None:
            parts.append(
                f"The detector departs from a line by {number_text(self.nonlinearity, '+.2%')} at "
                "full signal, which is corrected."
            )
        if measured := self.passbands:
            parts.append(measured.describe())
        return [*parts, *self.limits(), *(f"Assumed: {sentence}" for sentence in self.assumed)]

    def limits(self) -> list[str]:
        """Sentences on what limits the accuracy under this calibration, and what would help."""
        sentences, first = [self.limit] if self.limit else [], self.bands[0]
        if first.centre_thz and first.centre_thz_sd:
            text = f"The wafers fix each band's centre, and so Δn, to about {self._centre_sd:.2%}."
            has_drifted = "band_drift" in self.flaws
            sentences.append(f"{text} Dry air would improve that." if has_drifted else text)
        elif first.frequency_thz and not first.wavelength_nm:
            sentences.append(
                "The passbands are not measured, which in a wide band limits Δn most. Silicon "
                "wafers as standards would measure them."
            )
        return sentences

    @property
    def _centre_sd(self) -> float:
        return float(np.mean([(b.centre_thz_sd or 0) / (b.centre_thz or 1) for b in self.bands]))

    def _cells(self, band: BandCalibration) -> dict[str, str]:
        errors_deg = band.errors_deg(self.analyzers_deg) if self.has_plain_analyzers else None
        offsets, sds = band.offsets_deg or {}, band.offsets_deg_sd or {}
        distance = band.distance_from_identity
        return {
            "nm": number_text(band.wavelength_nm, "g"),
            "THz": number_text(band.frequency_thz, "g"),
            "centre (THz)": with_sd(band.centre_thz, band.centre_thz_sd, 5),
            "bandwidth": with_sd(band.bandwidth, band.bandwidth_sd, 4),
            "throughput": "-" if self.has_generator else _extent(band.throughput, ".3f"),
            "angle error (°)": "-" if errors_deg is None else _extent(errors_deg, "+z.2f"),
            "input retardance (°)": with_sd(
                band.input_retardance_deg, band.input_retardance_deg_sd, 3
            ),
            "retardance (°)": with_sd(band.retardance_deg, band.retardance_deg_sd, 3),
            **{
                f"{k.replace('_', ' ')} offset (°)": with_sd(v, sds.get(k), 3)
                for k, v in offsets.items()
            },
            "from identity": "{:.1e}, {:.1e}".format(*distance) if distance else "-",
            "S3 scale ±": number_text(band.s3_scale_sd, ".1%"),
            "condition": number_text(band.condition_number, ".2f"),
            "rms": number_text(band.residual_rms, ".1e"),
        }

    def to_dict(self) -> dict[str, Any]:
        """All that is stored, and the uncertainty of the tilt."""
        return {**self.model_dump(mode="json"), "input_tilt_sd_deg": self.input_tilt_sd_deg}

    def plot(self, scan: "xr.Dataset | None" = None, **options: Any) -> "Figure":
        """The matrices and any measured passbands, beside the `scan` that gave them, if given."""
        from ...plotting.calibration import calibration_figure

        return calibration_figure(scan, self, **options)

    def suits(self, wheel: Wheel | AnalyzerStates) -> bool:
        """Whether this is a calibration of that wheel, or of those analyzer states."""
        return self._difference(as_states(wheel)) is None

    def matrices(self, wheel: Wheel | AnalyzerStates) -> Floats:
        """(bands, states, Stokes components) for the polarimeter that was calibrated."""
        if difference := self._difference(as_states(wheel)):
            raise InputError(f"calibration {self.id} belongs to {difference}")
        return np.array([band.matrix for band in self.bands])

    def instrument_matrix(self, wheel: Wheel | AnalyzerStates) -> InstrumentMatrix:
        """The same response, in the form that serves with and without a generator."""
        return InstrumentMatrix.of(self.matrices(wheel), self.shape)

    def _difference(self, states: AnalyzerStates) -> str | None:
        kind = "wheel" if states.order else "polarimeter"
        own = f"{kind} {self.wheel_id!r}"
        if states.coherent:
            return f"{own}, as a detector of power. These data are fields, which need none"
        if states.has_generator != self.has_generator:
            has = "with a" if self.has_generator else "with no"
            return f"{own} {has} generator, unlike these data: calibrate it as it was used for them"
        if self.has_generator and self.state_labels != states.labels:
            unlike = sorted({*self.state_labels} ^ {*states.labels}) or "their order"
            return f"{own} with other states than these data: they differ in {unlike!s:.150}"
        own_thz = tuple(band.frequency_thz or np.nan for band in self.bands)
        for what, unit, ours, theirs in (
            ("bands", " THz", own_thz, states.frequencies_thz),
            ("analyzers", "°", self.analyzers_deg, states.analyzers_deg),
        ):
            if len(ours) != len(theirs) or not np.allclose(
                ours, theirs, rtol=0, atol=_SAME_NUMBER, equal_nan=True
            ):
                return (
                    f"{own} with {what} at {_listed(ours)}{unit}, and {kind} {states.id!r} has "
                    f"them at {_listed(theirs)}{unit}"
                )
        if (self.state_labels or states.has_retarder) and self.state_labels != states.labels:
            return (
                f"{own} with the states {', '.join(self.state_labels)}, and these data have "
                f"{', '.join(states.labels)}"
            )
        if states.id != self.wheel_id:
            return f"{own}, not {states.id!r}"
        if self.sector_order and states.order and self.sector_order != states.order:
            return f"{own} with another `order` of its sectors: calibrate again"
        return None

    def linearized(self, intensity: ArrayLike) -> tuple[Floats, Floats]:
        """What a linear detector would have read, and the factor by which noise grows with it."""
        return without_curvature(intensity, self.detector_curvature or 0.0)

    def range_warnings(self, intensity: Floats) -> list[str]:
        """A warning if readings lie far above those from which the detector's curvature came."""
        if not (self.detector_curvature and self.nonlinearity):
            return []
        largest = np.max(intensity, where=np.isfinite(intensity), initial=0.0)
        ratio = largest * self.detector_curvature / self.nonlinearity
        warning = Notice(
            "beyond_calibrated_range",
            f"The readings are up to {ratio:.3g} times as large as those of calibration {self.id}, "
            "so its correction of the detector's nonlinearity does not hold. Use the same unit and "
            "gain as in the calibration, or calibrate again.",
        )
        return [warning] if ratio > _MAX_OVER_RANGE else []

    def stokes(
        self, intensity: ArrayLike, sd: ArrayLike | None, states: Wheel | AnalyzerStates
    ) -> Polarization:
        """The calibrated polarization of raw intensities, given as (..., bands, states).

        What rests on S3 is NaN in a band where the retarder is too near a half wave to show it.
        """
        linear, growth = self.linearized(intensity)
        sd = None if sd is None else growth * np.asarray(sd)
        light = self.instrument_matrix(states).polarization(linear, sd)
        is_blind = [(band.s3_scale_sd or 0.0) > MAX_S3_SCALE_SD for band in self.bands]
        circular = {
            name: np.where(is_blind, np.nan, values)
            for name, values in light.measured().items()
            if name.removesuffix("_sd") in ("s3", "dop", "ellipticity_deg")
        }
        return replace(light, **circular)

    def polarizer_intensities(self, angle_deg: ArrayLike) -> Floats:
        """(angles, bands, states): what the calibration's polarizer gives in a steady beam."""
        leaks = [
            complex(b.polarizer_leak or 0, b.polarizer_leak_quadrature or 0) for b in self.bands
        ]
        powers = [b.polarizer_leak_power or (b.polarizer_leak or 0.0) ** 2 for b in self.bands]
        light = stokes_behind(
            two_axis_mueller(1.0, powers, leaks),
            np.asarray(angle_deg)[:, None],
            self.input_tilt_deg,
            self.input_dolp,
        )
        matrices = np.array([band.matrix for band in self.bands])
        linear = np.matvec(matrices, light[..., : matrices.shape[-1]])
        return np.asarray(linear * (1 + (self.detector_curvature or 0.0) * linear))

    def check(self, wheel: Wheel | AnalyzerStates, origin: Mapping[str, Any]) -> list[str]:
        """Refuse data that this calibration is not for, and return warnings of lesser faults.

        `origin` is a scan's attributes or a run's start document.
        """
        self.matrices(wheel)
        simulated = origin_simulated(origin)
        kinds = {True: "the simulated bench", False: "a real instrument"}
        if self.simulated is not None and simulated not in (None, self.simulated):
            raise InputError(
                f"calibration {self.id} is of {kinds[self.simulated]}, "
                f"and these data are from {kinds[not self.simulated]}"
            )
        warnings: list[str] = [
            Notice(code_of(each), f"In calibration {self.id}: {each}") for each in self.warnings
        ]
        if self.simulated and simulated is None:
            text = (
                f"The calibration {self.id} is of {kinds[True]}, so it suits no real data. If "
                "these data were measured, calibrate the instrument that measured them."
            )
            warnings.append(Notice("simulated_calibration", text))
        elif self.bench and origin.get("bench") not in (None, self.bench):
            text = (
                f"The calibration {self.id} is of the simulated bench {self.bench!r}, not "
                f"{origin['bench']!r}. Calibrate this bench."
            )
            warnings.append(Notice("calibration_of_another_bench", text))
        return warnings

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write JSON. A failed write leaves an earlier file as it was."""
        target = Path(path).expanduser()
        require_ending(target, JSON_ENDINGS)
        content = self.model_dump(mode="json")
        content["checksum"] = checksum(content)
        lines = ",\n".join(f" {json.dumps(k)}: {json.dumps(v)}" for k, v in content.items())
        try:
            target.parent.mkdir(parents=True, exist_ok=True)
            write_atomically(target, [f"{{\n{lines}\n}}\n".encode()])
        except OSError as error:
            raise InputError(f"{target}: cannot be written: {error.strerror}") from None

    @classmethod
    def load(cls, path: str | os.PathLike[str]) -> Self:
        """Read a file that `save` wrote, in this release or an earlier one."""
        source = Path(path).expanduser()
        try:
            if source.stat().st_size > _MAX_FILE_BYTES:
                raise InputError(f"{source}: too large for a calibration file")
            text = source.read_bytes()
        except OSError as error:
            raise InputError(f"{source}: {error.strerror}") from None
        try:
            content = json.loads(text)
        except (ValueError, RecursionError) as error:
            raise InputError(f"{source}: damaged, or not a calibration file: {error}") from None
        if not isinstance(content, dict) or "format" not in content:
            raise InputError(
                f"{source}: not a calibration file; `thzpol calibrate --save` writes one"
            )
        recorded = content.pop("checksum", None)
        calibration = cls.parse(content, f"{source}: not a usable calibration")
        if recorded not in (None, checksum(content)):
            raise InputError(
                f"{source}: damaged: its values do not match its checksum "
                "(remove that key if you changed them on purpose)"
            )
        return calibration

    @classmethod
    def from_content(cls, content: Mapping[str, Any]) -> Self:
        """A new calibration, whose id is a digest of its content."""
        content = {key: value for key, value in content.items() if key != "id"}
        content["warning_codes"] = [code_of(each) for each in content.get("warnings", ())]
        return cls.parse({"id": checksum(content)[:8], **content}, "the calibration")


CalibrationSource: TypeAlias = Calibration | str | os.PathLike[str] | Mapping[str, Any]


def as_calibration(given: CalibrationSource) -> Calibration:
    """A calibration that is given as itself, as its file, or as the dictionary that a run holds."""
    if isinstance(given, str | os.PathLike):
        return Calibration.load(given)
    return Calibration.parse(given, "calibration")


def is_abridged(calibration: Calibration) -> bool:
    """Whether it is from a start document of the second release, which held only its matrices."""
    return any("This copy of the calibration, from a start" in w for w in calibration.warnings)


def without_curvature(reading: ArrayLike, curvature: float) -> tuple[Floats, Floats]:
    """The x for which reading = x + curvature·x², and its slope against the reading."""
    values = np.asarray(reading, dtype=np.float64)
    # This form of the root holds as the curvature vanishes. The floor keeps a reading far above
    # the calibrated range from having no root.
    slope = np.sqrt(np.maximum(1 + 4 * curvature * values, 0.01))
    return np.asarray(2 * values / (1 + slope)), np.asarray(1 / slope)


def checksum(content: Mapping[str, Any]) -> str:
    """A digest of the values, however their numbers are spelt and their keys are ordered."""
    values = json.loads(json.dumps(content), parse_int=float)
    return hashlib.sha256(json.dumps(values, sort_keys=True).encode()).hexdigest()[:16]


def origin_simulated(origin: Mapping[str, Any]) -> bool | None:
    """Whether data are simulated. A run says so, and a plain table leaves it open."""
    if origin.get("simulated"):
        return True
    return False if origin.get("uid") else None


def _check_covariance(covariance: tuple[tuple[float, ...], ...], size: int) -> None:
    if {len(covariance), *map(len, covariance)} != {size}:
        raise ValueError(f"covariance must be {size} by {size}")
    if any(row[i] < 0 for i, row in enumerate(covariance)):
        raise ValueError("covariance has a negative variance")


def _extent(values: Floats, form: str) -> str:
    return f"{np.nanmin(values):{form}} to {np.nanmax(values):{form}}"


def _listed(numbers: tuple[float, ...]) -> str:
    return ", ".join(f"{number:g}" for number in numbers) or "no stated angle"
