"""From intensities behind analyzers to Stokes values, DoLP and AoLP (Eq 3-7 of the paper)."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from .._util.arrays import Flags, Floats, Numbers
from ..errors import InputError

# S0 must stand this many standard deviations above zero for DoLP and AoLP to mean anything.
_DARK_SD = 5.0
MAX_CONDITION = 1e3


@dataclass(frozen=True)
class Polarization:
    """Stokes values and what follows from them. An unknown uncertainty is NaN.

    `mismatch` is the part of the intensities that no light can explain, as a share of S0. With
    the paper's analyzers it is ``|I0 + I90 − I45 − I135| / S0``. Of fields it is a share of them.

    `s3`, the degree of polarization `dop` and the ellipticity angle are None unless the analyzer
    states show circular polarization.
    """

    s0: Floats
    s1: Floats
    s2: Floats
    dolp: Floats
    aolp_deg: Floats
    s0_sd: Floats
    s1_sd: Floats
    s2_sd: Floats
    dolp_sd: Floats
    aolp_deg_sd: Floats
    mismatch: Floats
    s3: Floats | None = None
    dop: Floats | None = None
    ellipticity_deg: Floats | None = None
    s3_sd: Floats | None = None
    dop_sd: Floats | None = None
    ellipticity_deg_sd: Floats | None = None

    def measured(self) -> dict[str, Floats]:
        """The quantities by name, without those that need S3 where that is not measured."""
        return {name: values for name, values in vars(self).items() if values is not None}


def wrap_angle_deg(angle_deg: ArrayLike) -> Floats:
    """The same direction, in (−90°, 90°]."""
    return np.asarray(90.0 - (90.0 - np.asarray(angle_deg, dtype=np.float64)) % 180.0)


def paper_stokes(
    i0: ArrayLike, i45: ArrayLike, i90: ArrayLike, i135: ArrayLike
) -> tuple[Floats, Floats, Floats]:
    """S0, S1 and S2 exactly as Eq 3-5 write them, with S0 from two of the four intensities."""
    a, b, c, d = (np.asarray(i, dtype=np.float64) for i in (i0, i45, i90, i135))
    return a + c, a - c, b - d


def dolp(s0: ArrayLike, s1: ArrayLike, s2: ArrayLike) -> Floats:
    """Degree of linear polarization (Eq 6): not clipped at 1, and NaN without light."""
    total = np.asarray(s0, dtype=np.float64)
    return np.asarray(np.hypot(s1, s2) / np.where(total > 0, total, np.nan))


def aolp_deg(s1: ArrayLike, s2: ArrayLike) -> Floats:
    """Angle of linear polarization (Eq 7, in all four quadrants), in (−90°, 90°]."""
    angle = np.degrees(np.arctan2(s2, s1)) / 2
    return np.where(angle <= -90, 90.0, angle)


def analyzer_matrix(analyzers_deg: ArrayLike) -> Floats:
    """Ideal analyzers, a row each: intensities = matrix · (S0, S1, S2)."""
    double = 2 * np.radians(np.asarray(analyzers_deg, dtype=np.float64))
    # Rounded so that cos 90° is 0, and Eq 4 and 5 come out exactly.
    matrix = np.stack([np.ones_like(double), np.cos(double), np.sin(double)], -1).round(15) / 2
    if matrix.ndim != 2 or len(matrix) < 3 or np.linalg.cond(matrix) > MAX_CONDITION:
        raise InputError(
            f"analyzers at {np.asarray(analyzers_deg).tolist()}° cannot fix S0, S1 and S2: "
            "use three or more angles that differ modulo 180°"
        )
    return np.asarray(matrix)


def polarization(
    intensity: ArrayLike,
    matrix: ArrayLike,
    intensity_sd: ArrayLike | None = None,
    components: int | None = None,
) -> Polarization:
    """Solve intensity = matrix · Stokes vector by least squares, and propagate the uncertainty.

    Parameters
    ----------
    intensity
        Readings as (..., states). A missing one is NaN, and the others are used if they suffice.
    matrix
        (..., states, 3), or 4 columns where S3 is measured. It broadcasts against `intensity`.
    intensity_sd
        The standard deviation of each reading.
    components
        How many of the columns are Stokes values, if further unknowns follow them.

    Returns
    -------
    Polarization
        The Stokes values, and the degree and angle of polarization.

    Examples
    --------
    >>> light = polarization([0.5, 1.0, 0.5, 0.0], analyzer_matrix([0, 45, 90, 135]))
    >>> float(light.dolp), float(light.aolp_deg)
    (1.0, 45.0)
    """
    measured = np.asarray(intensity, dtype=np.float64)
    forward = np.asarray(matrix, dtype=np.float64)
    sd = np.broadcast_to(np.nan if intensity_sd is None else intensity_sd, measured.shape)
    mean_throughput = forward[..., 0].mean(axis=-1)
    missing = np.isnan(measured)
    if (missing.any(axis=-1) & ~missing.all(axis=-1)).any():
        forward, inverse = least_squares_inverse(forward, missing)
        measured, sd = np.where(missing, 0.0, measured), np.where(missing, 0.0, sd)
    else:
        inverse = np.asarray(np.linalg.solve(forward.mT @ forward, forward.mT))
    stokes = np.matvec(inverse, measured)
    unexplained = np.linalg.norm(measured - np.matvec(forward, stokes), axis=-1)
    errors = inverse[..., :components, :] * sd[..., None, :]
    return described_light(stokes[..., :components], errors, unexplained / mean_throughput)


def described_light(stokes: Floats, errors: Floats, unexplained: Floats) -> Polarization:
    """What follows from Stokes values (..., 3 or 4), with `errors` (..., 3 or 4, errors).

    Those are the effects of independent errors. `unexplained` is the `mismatch` times S0.
    """
    s0, s1, s2, *circular = np.moveaxis(stokes, -1, 0)
    d0, d1, d2, *d_circular = np.moveaxis(errors, -2, 0)
    s0_sd = _propagated((1, d0))
    lit = np.where(s0 > _DARK_SD * np.nan_to_num(s0_sd), s0, np.nan)
    dark = np.isnan(lit)
    linear, phase = np.hypot(s1, s2), np.arctan2(s2, s1)
    cos, sin = np.cos(phase), np.sin(phase)
    with np.errstate(divide="ignore", invalid="ignore"):
        aolp_sd = np.minimum(np.degrees(_propagated((-sin, d1), (cos, d2)) / (2 * linear)), 90.0)
    elliptical = {}
    if circular:
        d_linear = cos[..., None] * d1 + sin[..., None] * d2
        elliptical = _elliptical(lit, linear, circular[0], (d0, d_linear, d_circular[0]))
    return Polarization(
        s0=s0,
        s1=s1,
        s2=s2,
        dolp=linear / lit,
        aolp_deg=np.where(dark, np.nan, aolp_deg(s1, s2)),
        s0_sd=s0_sd,
        s1_sd=_propagated((1, d1)),
        s2_sd=_propagated((1, d2)),
        dolp_sd=_propagated((-linear / lit, d0), (cos, d1), (sin, d2)) / lit,
        aolp_deg_sd=np.where(dark, np.nan, aolp_sd),
        mismatch=unexplained / lit,
        **elliptical,
    )


def _propagated(*terms: tuple[ArrayLike, Floats]) -> Floats:
    """The standard deviation of a sum of slopes times Stokes values, from independent readings."""
    total = sum(np.asarray(slope)[..., None] * step for slope, step in terms)
    return np.asarray(np.linalg.norm(total, axis=-1))


def least_squares_inverse(forward: Numbers, missing: Flags) -> tuple[Numbers, Numbers]:
    """A matrix and its inverse for each point. The inverse is NaN where too few states are left."""
    forward = forward * ~missing[..., None] if missing.any() else forward
    adjoint = forward.conj().mT
    normal = adjoint @ forward
    strengths = np.linalg.eigvalsh(normal)
    solvable = (strengths[..., :1] * MAX_CONDITION**2 > strengths[..., -1:])[..., None]
    inverse = np.linalg.solve(np.where(solvable, normal, np.eye(normal.shape[-1])), adjoint)
    return forward, np.where(solvable, inverse, np.nan)


def _elliptical(
    s0: Floats, linear: Floats, s3: Floats, steps: tuple[Floats, Floats, Floats]
) -> dict[str, Floats]:
    """What follows from S3. `s0` is NaN where there is no light."""
    d0, d_linear, d3 = steps
    polarized, double_angle = np.hypot(linear, s3), np.arctan2(s3, linear)
    cos, sin = np.cos(double_angle), np.sin(double_angle)
    with np.errstate(divide="ignore", invalid="ignore"):
        angle_sd = np.degrees(_propagated((-sin, d_linear), (cos, d3)) / (2 * polarized))
    return {
        "s3": s3,
        "dop": polarized / s0,
        "ellipticity_deg": np.where(np.isnan(s0), np.nan, np.degrees(double_angle) / 2),
        "s3_sd": _propagated((1, d3)),
        "dop_sd": _propagated((-polarized / s0, d0), (cos, d_linear), (sin, d3)) / s0,
        "ellipticity_deg_sd": np.where(np.isnan(s0), np.nan, np.minimum(angle_sd, 45.0)),
    }
