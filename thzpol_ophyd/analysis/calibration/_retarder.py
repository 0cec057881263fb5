"""The response to S3 of states with a retarder, inferred from their response to linear light.

In its own frame, and averaged over a band, a waveplate has a diattenuation D and a complex factor
c = t_fast·t_slow*. Linear light shows D, the axis and the real part of c, echoes included. The
response to S3 goes as the imaginary part. Its size follows from |c| = coherence·√(1 − D²), and its
sign from the fast axis and the rough retardance that the user states.
"""

import math
from dataclasses import dataclass, replace

import numpy as np

from ..._util.arrays import Floats
from ...optics import AnalyzerStates, Retarder, rotate_mueller, two_axis_mueller
from ...optics.models import Parameter, Values
from ..flaws import stated_retardance_deg
from ..objective import Objective, Unknown, solve

# Priors too wide to pull. The loss is against the states without the retarder. Without the bound,
# 1/Re c at an axis turned by 45° would fit as well as Re c does.
_PLATE = (
    Parameter("real_part", bounds=(-1.02, 1.02), sd=3.0, per_band=True),
    Parameter("diattenuation", sd=1.0, per_band=True),
    Parameter("offset_deg", sd=30.0, per_band=True),
    Parameter("loss", sd=1.0, per_band=True),
)
# The starts of the plate's offset, a standard deviation of its prior apart.
_FIRST_OFFSETS_DEG = (0.0, -30.0, 30.0)
# Each analyzer's own row is free, and the fit starts by trusting the rows to this share.
_ROW_SD = 1e3
_FIRST_ROW_SD = 1e-3
# Echoes that vary across a band cost a quarter-wave plate of quartz 3% of its coherence. The
# plate's index is not known, so that loss is also its own uncertainty.
ECHO_LOSS = 0.03
# A resonant filter's tails cost about this share of the coherence that a whole Lorentzian's would.
_TAIL_SHARE = 0.3
# How roughly the user knows the retardance, and how far echoes and dispersion move one band's.
_STATED_SCALE_SD = 0.15
_BAND_RETARDANCE_SD_DEG = 8.0
# If the other sign has more than this chance, the whole response to S3 counts as uncertain.
_DOUBTFUL_SIGN = 0.025
# A response to S3 of zero could not be divided by.
_LEAST_RESPONSE = 0.02
_SCALES = np.linspace(0.25, 1.75, 1501)


@dataclass(frozen=True)
class RetarderBand:
    """The retarder in one band, and the column of the measurement matrix that follows for S3.

    `s3_scale_sd` is the relative uncertainty of that whole column. `residual` is the rms by
    which a waveplate misses the measured rows, as a share of their size.
    """

    retardance_deg: float
    retardance_deg_sd: float
    diattenuation: float
    fast_axis_deg: float
    s3_column: Floats
    s3_covariance: Floats
    s3_scale_sd: float
    residual: float


@dataclass(frozen=True)
class _Waveplate:
    """What linear light shows of the retarder. The S3 column is `s3_shape` · Im c."""

    real_part: float
    real_part_sd: float
    diattenuation: float
    offset_deg: float
    s3_shape: Floats
    entry_sd: float
    residual: float


def fit_retarder(
    states: AnalyzerStates, retarder: Retarder, matrices: Floats, entry_sd: Floats, has_echoes: bool
) -> list[RetarderBand]:
    """The retarder in each band, from the measured columns for S0 to S2 and their uncertainty.

    With `has_echoes`, the plate and the bands' widths are known well enough to take off its loss.
    """
    plates = _fit_waveplates(states, retarder, matrices, np.sqrt(np.mean(entry_sd**2, axis=(1, 2))))
    passbands = states.passbands if states.frequency_known else [None]
    coherence = np.abs([retarder.mean_phase_factor(passband) for passband in passbands])
    stated_deg = stated_retardance_deg(states, "retarder")
    size = coherence * np.sqrt([max(1 - plate.diattenuation**2, 1e-6) for plate in plates])
    real_part = np.array([plate.real_part for plate in plates])
    has_width = np.array([band.bandwidth > 0 or band.curve is not None for band in states.bands])
    echo_loss = ECHO_LOSS * has_width * np.maximum(1 - (real_part / size) ** 2, 0)
    size *= 1 - echo_loss * has_echoes
    folded_deg = np.degrees(np.arccos(np.clip(real_part / size, -1, 1)))
    retardance_deg, wrong_sign = _unfold(folded_deg, stated_deg)

    bands = []
    for i, plate in enumerate(plates):
        sine = np.sin(np.radians(retardance_deg[i]))
        # The passband's tails are not known, so neither is the coherence that its width costs.
        half_width = states.bands[i].bandwidth / 2 * (has_echoes and not states.bands[i].curve)
        of_tails = _TAIL_SHARE * (1 - np.exp(-np.radians(stated_deg[i]) * half_width))
        size_sd = math.hypot(1 - coherence[i], echo_loss[i], of_tails)
        square_sd = 2 * np.hypot(size[i] * size_sd, plate.real_part * plate.real_part_sd)
        # Im c is a root, whose slope is infinite at zero. So its square is moved by a finite step.
        seen = size[i] * abs(sine)
        seen_sd = max(
            np.sqrt(seen**2 + square_sd) - seen, seen - np.sqrt(max(seen**2 - square_sd, 0))
        )
        imaginary_sd = np.hypot(seen_sd, seen * (wrong_sign[i] > _DOUBTFUL_SIGN))
        # A column of zeros would leave the matrix without an inverse, and so lose S0 to S2 too.
        imaginary = -np.copysign(max(seen, seen_sd, _LEAST_RESPONSE), sine)
        covariance = imaginary_sd**2 * np.outer(plate.s3_shape, plate.s3_shape)
        angle_sd = np.hypot(sine * plate.real_part_sd, plate.real_part * imaginary_sd)
        bands.append(
            RetarderBand(
                retardance_deg=float(retardance_deg[i]),
                retardance_deg_sd=float(np.degrees(angle_sd / size[i])),
                diattenuation=plate.diattenuation,
                fast_axis_deg=retarder.fast_axis_deg + plate.offset_deg,
                s3_column=imaginary * plate.s3_shape,
                s3_covariance=covariance + plate.entry_sd**2 * np.eye(len(covariance)),
                s3_scale_sd=float(np.hypot(imaginary_sd, abs(imaginary) - seen) / abs(imaginary)),
                residual=plate.residual,
            )
        )
    return bands


def _unfold(folded_deg: Floats, stated_deg: Floats) -> tuple[Floats, Floats]:
    """Each band's retardance from its arc cosine, and the chance that its sine has the other sign.

    The stated retardances are off by one common factor, over which this sums. So bands that are far
    from a half wave settle the sign for one that is near it.
    """
    expected_deg = _SCALES[:, None] * stated_deg
    signed_deg = np.array([folded_deg, -folded_deg])[:, None]
    # As (sign, scale, band): how far the nearest retardance with that cosine is from the expected.
    off_deg = (signed_deg - expected_deg + 180) % 360 - 180
    log_weight = -0.5 * (off_deg / _BAND_RETARDANCE_SD_DEG) ** 2
    log_either = np.logaddexp(*log_weight)
    log_scale = log_either.sum(axis=1) - 0.5 * ((_SCALES - 1) / _STATED_SCALE_SD) ** 2
    scale_chance = np.exp(log_scale - log_scale.max())
    sign_chance = scale_chance @ np.exp(log_weight - log_either) / scale_chance.sum()
    sign, best = sign_chance.argmax(axis=0), scale_chance.argmax()
    return expected_deg[best] + off_deg[sign, best, np.arange(len(sign))], sign_chance.min(axis=0)


class _WaveplateRows:
    """The rows of a waveplate, behind which each analyzer has a free row. Its points are states."""

    costly, joint_prior = (), None

    def __init__(self, states: AnalyzerStates, retarder: Retarder) -> None:
        analyzers_deg, self._analyzer_of = np.unique(states.analyzers_deg, return_inverse=True)
        self._is_in_beam = np.array([state.retarder_deg is not None for state in states.states])
        stage_deg = np.array([state.retarder_deg or 0.0 for state in states.states])
        self._fast_deg = stage_deg + retarder.fast_axis_deg
        self.ideal = (
            2 * rotate_mueller(two_axis_mueller(1.0, 0.0, 0.0), analyzers_deg)[:, 0, :3].ravel()
        )
        self.parameters = [
            *_PLATE,
            Unknown("rows", sd=_ROW_SD, per_band=True, size=len(self.ideal)),
        ]

    def rows(self, values: Values) -> Floats:
        """(..., bands, states, 4), with Im c = 1, which changes only the last column."""
        real_part, diattenuation, offset_deg, loss = (values[p.name][..., None] for p in _PLATE)
        own = two_axis_mueller(1 + diattenuation, 1 - diattenuation, real_part + 1j)
        plates = rotate_mueller(own * (1 - loss)[..., None, None], self._fast_deg + offset_deg)
        plates = np.where(self._is_in_beam[:, None, None], plates, np.eye(4))
        analyzers = values["rows"].reshape(*values["rows"].shape[:-1], -1, 3)
        return np.asarray(np.vecmat(analyzers[..., self._analyzer_of, :], plates[..., :3, :]))

    def predict(self, values: Values) -> Floats:
        return self.rows(values)[..., :3].swapaxes(-3, -2)


def _fit_waveplates(
    states: AnalyzerStates, retarder: Retarder, matrices: Floats, entry_sd: Floats
) -> list[_Waveplate]:
    """Fit a waveplate to the measured rows of each band."""
    model, unit = _WaveplateRows(states, retarder), np.abs(matrices[..., 0]).mean(axis=1)
    measured = matrices.swapaxes(0, 1) / unit[:, None]
    objective = Objective(measured, np.full(measured.shape, 1 / _FIRST_ROW_SD), model)
    found = [
        solve(objective, {"offset_deg": deg, "rows": model.ideal}) for deg in _FIRST_OFFSETS_DEG
    ]
    squares = np.array([np.sum(each.residuals**2, axis=(0, 2)) for each in found])
    of_priors = np.array(
        [each.prior_chi_squared.reshape(len(unit), -1).sum(axis=1) for each in found]
    )
    best, bands = np.argmin(squares + of_priors, axis=0), np.arange(len(unit))
    values = {
        name: np.array([each.values[name] for each in found])[best, bands]
        for name in found[0].values
    }
    # Turning the plate by 90° exchanges its axes. The one nearer the stated axis is the fast one.
    quarter_turns = np.round(values["offset_deg"] / 90)
    values["offset_deg"] -= 90 * quarter_turns
    values["diattenuation"] *= (-1) ** quarter_turns

    dof = max(measured[:, 0].size - objective.unknowns.own_count + 1, 1)
    residual = np.sqrt(squares[best, bands] / dof) * _FIRST_ROW_SD
    sd = np.maximum(entry_sd / unit, residual)
    weighted = replace(objective, weight=np.broadcast_to(1 / sd[:, None], measured.shape))
    numbers = values["real_part"], weighted.at(values).sd("real_part"), values["diattenuation"]
    s3_shapes = model.rows(values)[..., 3] * unit[:, None]
    return list(map(_Waveplate, *numbers, values["offset_deg"], s3_shapes, sd * unit, residual))
