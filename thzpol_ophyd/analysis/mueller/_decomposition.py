"""What Lu and Chipman's decomposition says of a sample, with uncertainties and bounds.

The light meets a diattenuator, a linear retarder, a rotator and a depolarizer, in that order. Their
factors are smooth in the matrix, so errors propagate linearly. Lengths and directions are not
smooth near zero, where bounds stand in.
"""

import numpy as np

from ..._util.arrays import Floats
from ...optics import wrap_angle_deg
from ._factors import Retarder, circular_diattenuation, nearest_retarder, plane_parts, split
from ._vector import BOUND_SD, DETECTED_SD, STEP, TINY, Vector, linearized, only, variance, with_sd

# A number that is divided by must stand this many standard deviations above zero.
_EXTINCTION_SD = 4.0
_POLARIZER_SD = 10.0


def decompose(matrix: Floats, errors: Floats) -> dict[str, Floats]:
    """The diattenuation, retardance, rotation and depolarization of Mueller matrices.

    Parameters
    ----------
    matrix
        The matrices as (3 or 4, 3 or 4, ...). The rows and columns come first, which is faster.
    errors
        (rows, columns, errors, ...): the change of each matrix by one standard deviation of each
        independent error.

    Returns
    -------
    dict
        The quantities of `BandMueller` by name, each with its `_sd`. Where the data give no value
        it is NaN, and there may be a bound instead.

    Examples
    --------
    >>> quarter_wave = np.diag([1.0, 1.0, 0.0])
    >>> noise = 1e-4 * np.eye(9).reshape(3, 3, 9)
    >>> round(float(decompose(quarter_wave, noise)["retardance_deg"]))
    90
    """
    shape = matrix.shape[:2]
    with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
        # The first along the third axis is the matrix, and each other is a step along one error.
        m = np.concatenate([matrix[:, :, None], matrix[:, :, None] + STEP * errors], axis=2)
        m /= m[0, 0].copy()
        linear = Vector.of(*linearized(m[0, 1:3], 1))
        found, circular, largest = _diattenuation(linear), None, linear
        if shape == (4, 3):
            circular = circular_diattenuation(m)
            value, changes = linearized(circular, 0)
            circular *= value**2 > DETECTED_SD**2 * variance(changes)
        elif shape[1] == 4:
            value, changes = linearized(m[0, 3], 0)
            largest = linear.with_third(value, changes)
            found |= largest.size("total_diattenuation")
            found |= with_sd("circular_diattenuation", value, changes)
        if shape[0] == 4:
            found |= _in_space(*linearized(m[1:, 0], 1)).size("polarizance")

        _, polarizance, block = split(m, circular)
        behind = _in_space(*linearized(polarizance, 1)).size("depolarizer_polarizance")
        if shape == (3, 3):
            behind |= _from_linear_light(*linearized(block, 2))
        else:
            retarder = nearest_retarder(*linearized(block, 2))
            behind |= _retardance(retarder) | _depolarization(retarder, is_whole=shape == (4, 4))
        if shape == (4, 3):
            behind |= with_sd("circular_diattenuation", value, changes)
            behind |= _with_circular_light_apart(block, behind)
        # Behind a polarizer, too little of the other polarization is left to show anything more.
        size, sd = largest.length, largest.length_sd
        return found | only(1 - size**2 > _POLARIZER_SD * sd * (2 * size + sd), **behind)


def _in_space(value: Floats, errors: Floats) -> Vector:
    in_plane = Vector.of(value[:2], errors[:2])
    return in_plane.with_third(value[2], errors[2]) if len(value) > 2 else in_plane


def _diattenuation(vector: Vector) -> dict[str, Floats]:
    size, sd = vector.length, vector.length_sd
    has_leak = 1 - size > _EXTINCTION_SD * sd
    least = np.minimum(size, 1) - BOUND_SD * sd
    axis = with_sd("diattenuation_axis_deg", vector.angle / 2, vector.angle_errors / 2)
    ratio, ratio_sd = (1 + size) / (1 - size), 2 * sd / (1 - size) ** 2
    return {
        "diattenuation": np.minimum(size, 1),
        "diattenuation_sd": sd,
        **only(~vector.is_detected, diattenuation_upper_bound=np.minimum(vector.upper_bound, 1)),
        **only(vector.is_detected, **axis),
        **only(has_leak, extinction_ratio=ratio, extinction_ratio_sd=ratio_sd),
        **only(~has_leak, extinction_ratio_lower_bound=np.maximum((1 + least) / (1 - least), 1)),
    }


def _from_linear_light(block: Floats, errors: Floats) -> dict[str, Floats]:
    """The retarder from 3×3 elements, if the depolarizer treats all linear light alike."""
    parts, changes = plane_parts(block), plane_parts(errors)
    rotation, reflection = Vector.of(parts[:2], changes[:2]), Vector.of(parts[2:], changes[2:])
    u, v = rotation.length, reflection.length
    du, dv = rotation.length_errors, reflection.length_errors
    extra_u, extra_v = rotation.extra_variance, reflection.extra_variance
    has_u, has_v = rotation.is_detected, reflection.is_detected

    def retardance_deg(cos_squared: Floats, sin_squared: Floats) -> Floats:
        return np.asarray(np.degrees(2 * np.arctan(np.sqrt(sin_squared / cos_squared))))

    of_retardance = (variance(u * dv - v * du) + u**2 * extra_v + v**2 * extra_u) / (
        u * v * (u + v) ** 2
    )
    axis = np.radians(wrap_angle_deg(np.degrees(reflection.angle - rotation.angle) / 2) / 2)
    axis_errors = (reflection.angle_errors - rotation.angle_errors) / 4
    return {
        **only(
            has_u & has_v,
            retardance_deg=retardance_deg(u, v),
            retardance_deg_sd=np.degrees(np.sqrt(of_retardance)),
        ),
        **only(
            has_u & ~has_v, retardance_upper_bound_deg=retardance_deg(u, reflection.upper_bound)
        ),
        **only(has_v & ~has_u, retardance_lower_bound_deg=retardance_deg(rotation.upper_bound, v)),
        **only(has_u & has_v, **with_sd("retardance_axis_deg", axis, axis_errors)),
        **only(has_u, **with_sd("rotation_deg", rotation.angle / 2, rotation.angle_errors / 2)),
        "depolarization": 1 - u - v,
        "depolarization_sd": np.sqrt(variance(du + dv) + extra_u + extra_v),
    }


def _retardance(retarder: Retarder) -> dict[str, Floats]:
    """With retardance δ, fast axis θ and then a rotation ρ, the quaternion is two plane vectors.

    They have the lengths cos(δ/2) and sin(δ/2), and the angles ρ and 2θ + ρ. At a half wave, a
    rotation cannot be told from a turn of the axis, and is taken as none.
    """
    q, errors = retarder.quaternion, retarder.quaternion_errors
    cos, sin = Vector.of(q[::3], errors[::3]), Vector.of(q[1:3], errors[1:3])
    has_cos, has_sin = cos.is_detected, sin.is_detected
    of_half = variance(cos.length * sin.length_errors - sin.length * cos.length_errors)
    of_half += cos.length**2 * sin.extra_variance + sin.length**2 * cos.extra_variance
    axis = np.radians(wrap_angle_deg(np.degrees(sin.angle - cos.angle * has_cos) / 2))
    axis_errors = (sin.angle_errors - np.where(has_cos, cos.angle_errors, 0)) / 2
    upper_deg, lower_deg = (
        2 * np.degrees(np.arcsin(np.minimum(v.upper_bound, 1))) for v in (sin, cos)
    )

    # The whole turn of Poincaré's sphere, and its component along the circular states.
    whole = sin.with_third(q[3], errors[3])
    total, total_errors = (
        2 * np.arctan2(whole.length, q[0]),
        2 * (q[0] * whole.length_errors - whole.length * errors[0]),
    )
    per_length = 2 / np.sinc(total / 2 / np.pi)
    slope = (1 - per_length * q[0] / 2) / (whole.length + TINY) * whole.is_detected
    circular_errors = per_length * errors[3] + q[3] * slope * total_errors
    found = {
        **only(
            has_cos & has_sin,
            retardance_deg=2 * np.degrees(np.arctan2(sin.length, cos.length)),
            retardance_deg_sd=2 * np.degrees(np.sqrt(of_half)),
        ),
        **only(~has_sin, retardance_upper_bound_deg=upper_deg),
        **only(~has_cos, retardance_lower_bound_deg=180 - lower_deg),
        **only(has_sin, **with_sd("retardance_axis_deg", axis, axis_errors)),
        **only(has_cos, **with_sd("rotation_deg", cos.angle, cos.angle_errors)),
        **only(whole.is_detected, **with_sd("total_retardance_deg", total, total_errors)),
        **with_sd("circular_retardance_deg", per_length * q[3], circular_errors),
    }
    # Where too little light stays polarized, noise turns the retarder by more than is linear.
    return only(np.sum(errors**2, axis=(0, 1)) < _POLARIZER_SD**-2, **found)


def _depolarization(retarder: Retarder, *, is_whole: bool) -> dict[str, Floats]:
    (trace, last), (of_trace, of_last) = retarder.kept, retarder.kept_errors
    if not is_whole:
        return with_sd("depolarization", 1 - trace / 2, of_trace / 2)
    return {
        **with_sd("depolarization", 1 - (trace - last) / 2, (of_trace - of_last) / 2),
        **with_sd("circular_depolarization", 1 - last, of_last),
        **with_sd("mean_depolarization", 1 - trace / 3, of_trace / 3),
    }


def _with_circular_light_apart(block: Floats, even: dict[str, Floats]) -> dict[str, Floats]:
    """Corrects 4×3 elements that contradict a depolarizer which treats all light alike.

    A scatterer that keeps the share a of linear light may keep from 2a − 1 to all of circular
    light. The elements cannot prove that this is the cause, so the correction is uncertain too.
    """
    parts = plane_parts(block)
    u, v, sine = np.hypot(*parts[:2]), np.hypot(*parts[2:]), np.hypot(*block[2])
    kept, cosine = u + v, u - v
    unevenness, of_unevenness = linearized(np.hypot(cosine, sine) - kept, 0)
    is_uneven = (unevenness**2 > DETECTED_SD**2 * variance(of_unevenness)) & (kept[0] < 1)
    rescaled = np.clip(
        2 * np.sqrt(u * v), sine * kept, sine * kept / np.maximum(2 * kept - 1, TINY)
    )
    turned = np.degrees(np.arctan2(rescaled, cosine) - np.arctan2(sine, cosine))[0] * is_uneven
    lost = (np.hypot(cosine, sine) - np.hypot(cosine, rescaled))[0] / 2 * is_uneven
    corrected = {"retardance_correction_deg": turned + 0 * even["retardance_deg"]}
    for name, change in (("retardance_deg", turned), ("depolarization", lost)):
        corrected |= {name: even[name] + change, f"{name}_sd": np.hypot(even[f"{name}_sd"], change)}
    return corrected
