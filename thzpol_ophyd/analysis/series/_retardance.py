"""The retardance at each point of a scan in which the sample does not turn.

In the frame of the sample's axes, S0 and S1 give the powers along the two axes, whatever the
sample's diattenuation. Then S2 = √(S0² − S1²) · cos δ, and S3 is the same with sin δ.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
import xarray as xr
from scipy.special import ndtri

from ..._util.arrays import Floats
from ..._util.netcdf import Dataset
from ..._util.plain import plain_json, with_codes
from ..._util.result import Result, Table, with_sd
from ...dataset import (
    abscissa,
    as_points,
    as_scan,
    moving_positions,
    scan_states,
    scan_unit,
    scan_values,
    stage_angle_deg,
    straight_through,
)
from ...errors import InputError, Notice
from ...optics import jones_mueller, mueller_changes, wrap_angle_deg
from .._result_dataset import flat_columns, shown_bands
from ..equation import linear_light
from ..flaws import Polarimeter, error_effects, known_flaws
from ..instrument import CalibrationSource, KnownResponse, require_stokes_values, response_of
from ..mueller import BOUND_SD, LinearJones
from ..objective import FALSE_ALARM
from ..scan import DARK_SD, known_calibration, linearized, polarized_detector_warnings

if TYPE_CHECKING:
    from matplotlib.figure import Figure

# The axis must lie this far from the input's polarization and from its normal.
_LEAST_OFFSET_DEG = 10.0
# The uncertainty that is allowed for an axis that is given, and for one that is estimated.
_GIVEN_AXIS_SD_DEG = 0.5
_ESTIMATED_AXIS_SD_DEG = 3.0
# Without S3, cos δ must lie this many standard deviations from ±1 to give a value.
_DETECTED_SD = 3.0
# For Gaussian noise, its standard deviation over the median size of its steps.
_SD_PER_MEDIAN_STEP = 1.05
_WHOLE_TURNS_OPEN = Notice(
    "whole_turns_open",
    "The data do not show whole turns of retardance, so each band's least value is taken to lie "
    "between −180° and 180°. If the sample is thicker, add turns of 360°. If the axis is its slow "
    "one, the retardance runs the other way: turn axis_deg by 90°.",
)
_NOISE_UNKNOWN = Notice(
    "noise_unknown",
    "The scan states no uncertainties, so its noise is taken from the steps between neighbouring "
    "points. Where the sample changes quickly, that is too large.",
)


@dataclass(frozen=True, repr=False, eq=False)
class RetardanceTrace(Result):
    """The retardance of each band against the variable `against`, at a fixed angle.

    `values` has `retardance_deg` and its `_sd` over that variable and `frequency_thz`. Where a
    retardance cannot be told from 0° or 180° it is NaN, and `retardance_upper_bound_deg` or
    `retardance_lower_bound_deg` holds a 95% bound. `axis_deg` is the axis at stage angle 0.
    """

    values: xr.Dataset
    against: str
    axis_deg: float
    assumed: tuple[str, ...]
    warnings: tuple[str, ...]

    def summary(self) -> list[str | Table]:
        def text(at: xr.Dataset) -> str:
            for sign, side in (("<", "upper"), (">", "lower")):
                if np.isfinite(bound := float(at[f"retardance_{side}_bound_deg"])):
                    return f"{sign} {bound:.1f}"
            return with_sd(float(at["retardance_deg"]), float(at["retardance_deg_sd"]), 3)

        count, unit = self.values.sizes[self.against], scan_unit(self.values, self.against)
        shown = np.unique(np.linspace(0, count - 1, 7).round().astype(int))
        header = [f"{self.against} ({unit})" if unit and self.against != "time_s" else self.against]
        places, selection = shown_bands(self.values["retardance_deg"].count(self.against))
        header += [f"{each:g} THz" for each in self.values["frequency_thz"].values[places]]
        rows = []
        for point in (self.values.isel({self.against: index}) for index in shown):
            bands = (point.isel(frequency_thz=index) for index in places)
            rows.append([f"{float(point[self.against]):.5g}", *map(text, bands)])
        marks = ", of SIMULATED data" if self.values.attrs["simulated"] else ""
        heading = f"Retardance in degrees at a fixed angle{marks}: {len(rows)} of {count} points."
        return [heading + selection, Table(header, rows), " ".join(self.assumed)]

    def to_dict(self) -> dict[str, Any]:
        arrays = {name: each.values for name, each in self.values.variables.items()}
        own = {name: getattr(self, name) for name in ("against", "axis_deg", "assumed", "warnings")}
        return with_codes(plain_json({**self.values.attrs, **own, **arrays}))

    def columns(self) -> dict[str, Floats]:
        """The numbers as the columns of a table, as for `pandas.DataFrame`."""
        return flat_columns(self.values, (self.against, "frequency_thz"))

    def plot(self, **options: Any) -> "Figure":
        """The figure of each band's retardance against the variable."""
        from ...plotting.series import retardance_figure

        return retardance_figure(self.values, **options)


def follow_retardance(
    scan: xr.Dataset,
    *,
    axis_deg: float | None = None,
    against: str | None = None,
    calibration: CalibrationSource | None = None,
) -> RetardanceTrace:
    """The retardance at each point of a scan at a fixed angle, as when a liquid crystal switches.

    The sample's axis must stay where it is, best at 45° to the input. The sample must neither
    rotate nor depolarize the light.

    Parameters
    ----------
    scan
        A scan over time or any variable but the sample's angle.
    axis_deg
        The sample's axis with the stage at 0°, as a rotation scan gives it: the fast one if S3 is
        measured, and else either. Without it, the axis is estimated from this scan, which assumes
        that the sample has no diattenuation.
    against
        The axis or reading over which the result runs. By default it is the scan's axis, or time.
    calibration
        The polarimeter's calibration or its file, in place of the one that the scan records.

    Returns
    -------
    RetardanceTrace

    Examples
    --------
    >>> from thzpol_ophyd.dataset import build_scan
    >>> from thzpol_ophyd.optics import PAPER_WHEEL
    >>> intensity = [[[0.75, 0.5, 0.25, 0.5]] * 4, [[0.5, 0.5, 0.5, 0.5]] * 4]
    >>> scan = build_scan({"volts": [0, 5]}, intensity, np.full((2, 4, 4), 1e-4), PAPER_WHEEL)
    >>> follow_retardance(scan, axis_deg=45).values["retardance_deg"].values[:, 0].round().tolist()
    [60.0, 90.0]
    """
    scan = straight_through(as_scan(scan, "follow_retardance"), "the retardance at a fixed angle")
    calibration, warnings = known_calibration(scan, calibration)
    warnings += scan.attrs.get("read_warnings", ())
    if "angle_deg" in moving_positions(scan):
        raise InputError("the sample turns in this scan: measure its Mueller matrix, or fit it")
    against = abscissa(scan, against)
    points = as_points(linearized(scan, calibration))
    response = response_of(scan_states(scan), calibration)
    if response.states.has_generator:
        raise InputError("a generator gives the retardance with no axis: use `mueller` with `by`")
    require_stokes_values(response)
    warnings += polarized_detector_warnings(points, response)
    of_points = _light_of_fields if response.states.coherent else _light_of_powers
    stokes, of_noise, of_flaws = of_points(points, _noise(points, response, warnings), response)
    is_usable = stokes[..., 0] > DARK_SD * np.linalg.norm(of_noise[..., 0], axis=0)
    if "clipped" in points and (clipped := points["clipped"].values > 0).any():
        is_usable &= ~clipped[:, None]
        text = f"{clipped.sum()} points clipped the detector and have no value. Dim the beam."
        warnings.append(Notice("clipped", text))
    if not is_usable.any():
        raise InputError("the retardance needs light, and no usable point stands above its noise")
    stokes = np.where(is_usable[..., None], stokes, np.nan)

    assumed = []
    if (stage_deg := stage_angle_deg(points)) is None:
        stage_deg = 0.0
        assumed.append("The scan does not record the stage's angle, which is taken as 0°.")
    axis_sd_deg = _ESTIMATED_AXIS_SD_DEG if axis_deg is None else _GIVEN_AXIS_SD_DEG
    if axis_deg is None:
        axis_deg = float(wrap_angle_deg(_estimated_axis_deg(stokes, response) - stage_deg))
        origin = f"estimated as {axis_deg:z.1f}°, as if the sample had no diattenuation"
    else:
        origin = f"given as {axis_deg:g}°"
    lab_deg = axis_deg + stage_deg
    if not abs(wrap_angle_deg(2 * (lab_deg - response.tilt_deg))) > 2 * _LEAST_OFFSET_DEG:
        raise InputError(
            f"the sample's axis, {origin}, stands within {_LEAST_OFFSET_DEG:g}° of the input's "
            "polarization or its normal, where no retardance shows: turn the sample by about 45°"
        )

    def phase(light: Floats, turned_deg: float = 0.0, more_dolp: float = 0.0) -> Floats:
        return _phase(
            light, lab_deg + turned_deg, response.tilt_deg, response.input_dolp + more_dolp
        )

    found = _retardance(
        phase(stokes),
        _phase_sd(phase, stokes, [*of_noise, *of_flaws], response, axis_sd_deg),
        response,
    )
    least_by_chance_deg = ndtri(FALSE_ALARM / is_usable.sum()) * found["retardance_deg_sd"]
    if (found["retardance_deg"] < least_by_chance_deg).any():
        warnings.append(_WHOLE_TURNS_OPEN)
        least_deg = np.fmin.reduce(found["retardance_deg"], axis=0)
        found["retardance_deg"] -= 360 * np.round(least_deg / 360)
    assumed += [
        f"The sample's axis is taken to stay where it is: {origin}, ± {axis_sd_deg:g}°.",
        "The sample is taken not to rotate the light. Whole turns of retardance are not known."
        if response.measures_s3
        else "The sample is taken neither to rotate nor to depolarize the light. Without S3, the "
        "retardance is folded into 0° to 180°.",
    ]
    if calibration is None and not response.states.coherent:
        assumed.append("With no calibration, the analyzers are taken to be ideal.")
    values = Dataset(
        {name: ((against, "frequency_thz"), each) for name, each in found.items()},
        {
            against: (against, points[against].values, {"units": scan_unit(scan, against)}),
            "frequency_thz": scan["frequency_thz"].values,
        },
        {
            **{key: scan.attrs.get(key) for key in ("uid", "scan_id", "sample")},
            "simulated": bool(scan.attrs.get("simulated")),
        },
    )
    return RetardanceTrace(values, against, axis_deg, tuple(assumed), tuple(warnings))


def _noise(points: xr.Dataset, response: KnownResponse, warnings: list[str]) -> Floats:
    values, stated = scan_values(points)
    if response.states.coherent and values.shape[-1] > response.instrument.columns.shape[-1]:
        # Where none is stated, the spare analyzers show the noise.
        return stated
    if np.isfinite(stated).any() or len(values) < 2:
        return np.asarray(np.nan_to_num(stated))
    warnings.append(_NOISE_UNKNOWN)
    steps = np.median(np.nan_to_num(np.abs(np.diff(values.real, axis=0))), axis=0)
    return np.broadcast_to(_SD_PER_MEDIAN_STEP * steps, values.shape)


def _light_of_powers(
    points: xr.Dataset, sd: Floats, response: KnownResponse
) -> tuple[Floats, Floats, Floats]:
    """Stokes values (points, bands, 3 or 4), and their changes by the noise and by the flaws."""
    inverse = np.linalg.pinv(response.instrument.columns)
    stokes = np.matvec(inverse, points["intensity"].values)
    unseen = np.sqrt(np.maximum(stokes[..., 0] ** 2 - np.sum(stokes[..., 1:] ** 2, -1), 0))
    light = stokes if response.measures_s3 else np.concatenate([stokes, unseen[..., None]], axis=-1)
    # Each point's light is what a sample would send that turned all of any input into it.
    sample, no_turn = light[..., None] * np.eye(4)[0], np.zeros(1)
    level = np.matvec(response.matrix, light)[:, None]
    transmission = np.nan_to_num(np.fmax.reduce(light[..., 0]))
    flaws = known_flaws(Polarimeter(response, no_turn, level, transmission))
    of_flaws = np.matvec(inverse, error_effects(response.turning(no_turn), flaws, sample)[:, :, 0])
    return stokes, np.moveaxis(inverse * sd[..., None, :], -1, 0), of_flaws


def _light_of_fields(
    points: xr.Dataset, sd: Floats, response: KnownResponse
) -> tuple[Floats, Floats, Floats]:
    """As `_light_of_powers`."""
    jones, *errors = LinearJones(response, np.zeros(1)).solve(scan_values(points)[0], sd)
    (beam,) = linear_light(0.0, 1.0)
    of_noise, of_flaws = (mueller_changes(jones, each) @ beam for each in errors)
    return jones_mueller(jones) @ beam, of_noise, of_flaws


def _estimated_axis_deg(stokes: Floats, response: KnownResponse) -> float:
    """A pure retarder moves S1 + iS2 at right angles to twice its axis's direction."""
    entering = response.input_dolp * np.exp(2j * np.radians(response.tilt_deg))
    change = (stokes[..., 1] + 1j * stokes[..., 2]) / stokes[..., 0] - entering
    axis_deg = float(np.angle(-np.nansum(change**2), deg=True)) / 4
    if not response.measures_s3:
        return axis_deg
    # The fast axis is taken to be the one that makes most retardances less than half a wave.
    is_slow = np.nanmedian(_phase(stokes, axis_deg, response.tilt_deg, 1.0)) < 0
    return axis_deg + 90 if is_slow else axis_deg


def _phase(stokes: Floats, axis_deg: float, tilt_deg: float, input_dolp: float) -> Floats:
    """δ in radians where S3 is measured, and otherwise cos δ."""
    sign = np.sign(np.sin(2 * np.radians(tilt_deg - axis_deg)))
    own_frame = (stokes[..., 1] + 1j * stokes[..., 2]) * np.exp(-2j * np.radians(axis_deg))
    if stokes.shape[-1] == 4:
        return np.asarray(np.arctan2(sign * stokes[..., 3], sign * own_frame.imag))
    with np.errstate(invalid="ignore", divide="ignore"):
        polarized = input_dolp * stokes[..., 0]
        return np.asarray(sign * own_frame.imag / np.sqrt(polarized**2 - own_frame.real**2))


def _phase_sd(
    phase: Callable[..., Floats],
    stokes: Floats,
    changes: Sequence[Floats],
    response: KnownResponse,
    axis_sd_deg: float,
) -> Floats:
    """The uncertainty of `phase` from the noise, the axis and each flaw of the bench."""
    centre = phase(stokes)

    def variance(moved: Floats) -> Floats:
        return np.asarray(((moved - centre + np.pi) % (2 * np.pi) - np.pi) ** 2)

    total = variance(phase(stokes, axis_sd_deg))
    for change in changes:
        total += variance(phase(stokes + change))
    if response.calibration:
        total += variance(phase(stokes, 0.0, response.calibration.input_dolp_sd))
    return np.sqrt(total)


def _retardance(phase: Floats, sd: Floats, response: KnownResponse) -> dict[str, Floats]:
    """The result's variables, in degrees, from `_phase` and its uncertainty."""
    upper = lower = np.full(phase.shape, np.nan)
    if response.measures_s3:
        value = phase.copy()
        for band in value.T:
            known = np.isfinite(band)
            band[known] = np.unwrap(band[known])
    else:
        near_end = 1 - np.abs(phase) < _DETECTED_SD * sd
        bound = np.arccos(np.clip(np.minimum(np.abs(phase), 1) - BOUND_SD * sd, -1, 1))
        upper = np.where(near_end & (phase > 0), bound, np.nan)
        lower = np.where(near_end & (phase < 0), np.pi - bound, np.nan)
        value = np.arccos(np.where(near_end, np.nan, np.clip(phase, -1, 1)))
        sd = sd / np.sin(value)
    return {
        "retardance_deg": np.degrees(value),
        "retardance_deg_sd": np.degrees(sd),
        "retardance_upper_bound_deg": np.degrees(upper),
        "retardance_lower_bound_deg": np.degrees(lower),
    }
