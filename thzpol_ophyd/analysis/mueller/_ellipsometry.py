"""Ψ and Δ of a reflection, with r_p/r_s = tan Ψ·exp(−iΔ), and the index that follows from them."""

from collections.abc import Iterator, Mapping

import numpy as np

from ..._util.arrays import Complexes, Flags, Floats
from ...errors import Notice
from ..instrument import KnownResponse
from ._vector import STEP, linearized, only, variance, with_sd

# Δ runs over one turn from here, so that noise flips neither a dielectric's 0° nor its 180°.
LEAST_DELTA_DEG = -90.0
# Polarizers that are off by half a degree mix by about this much.
_HARMLESS_MIXING = 0.02
# Noise alone gives so many standard deviations less than once in a million.
_RESOLVED_SD = 5.0
# An arccosine's uncertainty holds out to so many standard deviations of its cosine.
_REACH_SD = 3.0


def ellipsometry(matrix: Floats, errors: Floats, incidence_deg: float) -> dict[str, Floats]:
    """The quantities by name, with their `_sd`. The arrays are as for `decompose`.

    The *pseudo* index is that of a bare surface in air which has this Ψ and Δ. `p_s_mixing` is the
    length of the eight elements that vanish unless p turns into s, or the reverse.
    """
    with np.errstate(divide="ignore", invalid="ignore"):
        m = np.concatenate([matrix[:, :, None], matrix[:, :, None] + STEP * errors], axis=2)
        m = m / m[0, 0]
        # These are |r_s|² − |r_p|² and 2·r_p·r_s*, for any sample that does not depolarize.
        difference = -(m[0, 1] + m[1, 0]) / 2
        cosine = np.mean([m[i, i] for i in range(2, min(m.shape[:2]))], axis=0)
        sines = [*m[3:, 2], *-m[2, 3:]]
        if sines:
            cross = cosine + 1j * np.mean(sines, axis=0)
            psi, of_psi = linearized(np.arctan2(np.abs(cross), difference) / 2, 0)
            delta, of_delta = np.angle(cross[0]), np.angle(cross[1:] / cross[0]) / STEP
        else:
            total = (1 + m[1, 1]) / 2
            psi, of_psi = (each / 2 for each in _arccos(difference / total))
            delta, of_delta = _arccos(cosine / np.sqrt(np.abs(product := total**2 - difference**2)))
            # Near Brewster's angle, too little of p is reflected to show its phase in a power.
            product, of_product = linearized(product, 0)
            delta = np.where(product > _RESOLVED_SD * np.sqrt(variance(of_product)), delta, np.nan)
            of_delta = of_delta + 0 * delta
        least = np.radians(LEAST_DELTA_DEG)
        found = with_sd("psi_deg", psi, of_psi)
        found |= with_sd("delta_deg", (delta - least) % (2 * np.pi) + least, of_delta)
        mixing, of_mixing = linearized(np.concatenate([*m[:2, 2:], *m[2:, :2]]), 1)
        size, sd = np.sqrt(variance(mixing)), np.sqrt(np.sum(of_mixing**2, axis=(0, 1)))
        found |= only(sd > 0, p_s_mixing=size, p_s_mixing_sd=sd)
        if not incidence_deg:
            return found
        index = _pseudo_index(psi, delta, incidence_deg)
        of_index = _pseudo_index(psi + STEP * of_psi, delta + STEP * of_delta, incidence_deg)
        of_index = (of_index - index) / STEP
    pseudo = with_sd("pseudo_n", index.real, of_index.real)
    return found | only(
        ~_mixes(found), **pseudo, **with_sd("pseudo_kappa", index.imag, of_index.imag)
    )


def _mixes(found: Mapping[str, Floats]) -> Flags:
    return found["p_s_mixing"] > np.maximum(_HARMLESS_MIXING, _RESOLVED_SD * found["p_s_mixing_sd"])


def reflection_warnings(found: Mapping[str, Floats], response: KnownResponse) -> Iterator[Notice]:
    """About a sample's quantities. In a map, the typical pixel counts."""
    if not response.shows_handedness:
        yield Notice(
            "delta_folded",
            "Without S3 or fields, Δ and −Δ give the same readings, so Δ is folded into 0° to "
            "180°. It is least certain near those ends.",
        )
    if (mixes := _in_most_pixels(_mixes(found))).any():
        yield Notice(
            "mixes_p_and_s",
            "The sample turns p into s or the reverse, by up to "
            f"{np.nanmax(found['p_s_mixing'][mixes]):.2g} in its Mueller matrix. So Ψ and Δ give "
            "no index, and from powers alone they are not those of r_pp/r_ss. The sample is "
            "anisotropic or tilted, or else the polarizers' zeros are off the plane of incidence.",
        )
    if "pseudo_kappa" in found:
        is_negative = found["pseudo_kappa"] < -_RESOLVED_SD * found["pseudo_kappa_sd"]
        if is_negative.mean() > 0.5:
            yield Notice(
                "negative_kappa",
                "The pseudo κ is negative, which no bare surface gives. The surface has a film, or "
                "the fields were written with a delay as exp(−iφ), where ours is exp(+iφ).",
            )


def _in_most_pixels(flags: Flags) -> Flags:
    """For each band."""
    return np.asarray(flags.reshape(len(flags), -1).mean(axis=1) > 0.5)


def _arccos(stepped: Floats) -> tuple[Floats, Floats]:
    """The angle and its errors. Towards an end its slope grows, so the steeper side counts."""
    cosine, errors = linearized(stepped, 0)
    cosine = np.clip(cosine, -1, 1)
    reach = _REACH_SD * np.sqrt(variance(errors)) + np.finfo(float).eps
    beside = np.arccos(np.clip([cosine - reach, cosine + reach], -1, 1))
    return np.arccos(cosine), -errors * np.abs(beside - np.arccos(cosine)).max(axis=0) / reach


def _pseudo_index(psi: Floats, delta: Floats, incidence_deg: float) -> Complexes:
    ratio, angle = np.tan(psi) * np.exp(-1j * delta), np.radians(incidence_deg)
    squared = 1 + (np.tan(angle) * (1 - ratio) / (1 + ratio)) ** 2
    return np.asarray(np.abs(np.sin(angle)) * np.sqrt(squared))
