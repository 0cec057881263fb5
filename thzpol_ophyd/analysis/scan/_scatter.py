"""How far a rotation scan scatters about the smooth curve that any turning sample gives.

Behind any element that turns by θ in a linearly polarized beam, each intensity is a constant plus
terms in 2θ and 4θ. What is left over is noise or an outlier, whatever the sample and whatever the
errors of the analyzers.
"""

import numpy as np

from ..._util.arrays import Flags, Floats

# Fewer degrees of freedom than this say too little about the noise.
MIN_DOF = 10
# A value is an outlier when it lies this many standard deviations of the others from the curve.
OUTLIER_SD = 8.0
# The search is spared unless some value lies this many robust standard deviations out.
_SUSPECT_SD = 6.0
# For Gaussian noise, its standard deviation over its median size.
SD_PER_MEDIAN = 1.48
# A residual below this share of the signal is no slip of the pen, however exact the others are.
LEAST_OUTLIER_SHARE = 0.01
# More outliers than this share, or than this number, are no slips but a fault of the scan.
_MAX_OUTLIER_SHARE = 0.1
_MAX_OUTLIER_COUNT = 20
# A reading that the curve follows so closely cannot be judged by its residual.
LEAST_FREEDOM = 0.01
# The source's power at each point is found in so many steps, each held back by this prior.
_POWER_STEPS = 2
_POWER_SD = 0.1
_LEAST_SEEN_SHARE = 1e-4


def scatter(
    angle_deg: Floats, intensity: Floats, weight: Floats, *, robust: bool = False
) -> tuple[Floats, Floats]:
    """Each value's weighted residual, and its share of a degree of freedom.

    The arrays are (points, bands, states), and `weight` is 1/sd, or 0 for a value that is left out.
    The source's power is free at each point. With `robust` it follows the median of the point's
    values, so that an outlier cannot pull it.
    """
    turn = np.radians(angle_deg)[:, None] * [2, 4]
    terms = np.column_stack([np.ones(len(turn)), np.cos(turn), np.sin(turn)])
    basis, strength, _ = np.linalg.svd(
        np.moveaxis(weight, 0, -1)[..., None] * terms, full_matrices=False
    )
    basis = basis * (strength > 1e-6 * strength[..., :1])[..., None, :]
    values = np.moveaxis(intensity * weight, 0, -1)
    source = np.ones(len(turn))
    for _ in range(_POWER_STEPS):
        smooth = np.matvec(basis, np.vecmat(values / source, basis))
        if robust:
            step = _median_power_step(values / source, smooth)
        else:
            step = _power_step(values / source, smooth, basis)
        source = np.maximum(source * (1 + step), 0.1)
    smooth = np.matvec(basis, np.vecmat(values / source, basis))
    residual = values - smooth * source
    freedom = (np.moveaxis(weight, 0, -1) > 0) - (basis**2).sum(axis=-1)
    if not robust:
        freedom = freedom * (1 - smooth**2 / np.maximum((smooth**2).sum(axis=(0, 1)), 1.0))
    return np.moveaxis(residual, -1, 0), np.moveaxis(freedom, -1, 0)


def _power_step(values: Floats, smooth: Floats, basis: Floats) -> Floats:
    """The relative change of each point's power that fits best, if the curves adjust with it."""
    length = np.sqrt((smooth**2).sum(axis=(0, 1)) + _POWER_SD**-2)
    pull = ((values - smooth) * smooth).sum(axis=(0, 1)) / length
    # The part of a change in power that the curves can follow does not show in the residuals.
    followed = np.moveaxis(basis * (smooth / length)[..., None], 2, 0).reshape(len(length), -1)
    directions, shares, _ = np.linalg.svd(followed, full_matrices=False)
    unseen = np.maximum(1 - shares**2, _LEAST_SEEN_SHARE)
    return np.asarray((pull + directions @ (pull @ directions * (1 / unseen - 1))) / length)


def _median_power_step(values: Floats, smooth: Floats) -> Floats:
    """The median relative change over each point's values, with the brighter ones counting more."""
    points = values.shape[-1]
    size = np.abs(smooth).reshape(-1, points)
    # A curve that an outlier has lifted gets no more votes than the others.
    votes = size / np.maximum(size.max(axis=1, keepdims=True), 1.0) + 1e-12
    change = np.divide(
        values - smooth, smooth, out=np.zeros(values.shape), where=np.abs(smooth) > 1
    )
    return np.asarray(
        np.quantile(change.reshape(-1, points), 0.5, axis=0, weights=votes, method="inverted_cdf")
    )


def outliers(angle_deg: Floats, intensity: Floats, weight: Floats, signal: Floats) -> Flags:
    """Which values lie so far from the others' curve that they must be slips or glitches.

    This is the generalized extreme Studentized deviate test. The worst value is taken out again and
    again, since one outlier can hide another. All are outliers up to the last one that stands out
    from the values that remain.
    """
    given, weight = weight, weight.copy()
    is_outlier = np.zeros(weight.shape, bool)
    deviates, freedom = _studentized(angle_deg, intensity, weight, robust=True)
    judged = deviates[freedom > LEAST_FREEDOM]
    if not len(judged) or judged.max() < _SUSPECT_SD * SD_PER_MEDIAN * np.median(judged):
        return is_outlier
    removed = is_outlier.copy()
    for _ in range(min(int(np.count_nonzero(weight) * _MAX_OUTLIER_SHARE), _MAX_OUTLIER_COUNT)):
        worst = np.unravel_index(deviates.argmax(), deviates.shape)
        deviate = deviates[worst]
        if not deviate > 0:
            break
        share = deviate / np.sqrt(freedom[worst]) / weight[worst] / signal[worst[1]]
        if share < LEAST_OUTLIER_SHARE:
            break
        weight[worst], removed[worst] = 0.0, True
        deviates, freedom = _studentized(angle_deg, intensity, weight, robust=True)
        if freedom.sum() < MIN_DOF:
            break
        if deviate > OUTLIER_SD * np.sqrt(np.sum(deviates**2 * freedom) / freedom.sum()):
            is_outlier = removed.copy()
    return _confirmed(angle_deg, intensity, given, is_outlier)


def _confirmed(angle_deg: Floats, intensity: Floats, weight: Floats, is_outlier: Flags) -> Flags:
    """Each suspect is put back by itself, since an outlier makes its neighbours look wrong too.

    A slip changes one reading, and a rough bench all the states of a band together. So a suspect
    must also stand out from the other states of its own point and band.
    """
    if not is_outlier.any():
        return is_outlier
    deviates, freedom = _studentized(angle_deg, intensity, weight * ~is_outlier)
    squares = deviates**2 * freedom
    of_states = squares.sum(axis=-1) / np.maximum(freedom.sum(axis=-1), LEAST_FREEDOM)
    typical = np.sqrt(np.maximum(of_states, squares.sum() / freedom.sum()))
    for suspect in map(tuple, np.argwhere(is_outlier)):
        is_outlier[suspect] = False
        deviates, freedom = _studentized(angle_deg, intensity, weight * ~is_outlier)
        stands_out = deviates[suspect] > OUTLIER_SD * typical[suspect[:2]]
        is_outlier[suspect] = stands_out or not freedom[suspect]
    return is_outlier


def _studentized(
    angle_deg: Floats, intensity: Floats, weight: Floats, robust: bool = False
) -> tuple[Floats, Floats]:
    """The size of each residual, corrected for the pull of its own value on the curve."""
    residual, freedom = scatter(angle_deg, intensity, weight, robust=robust)
    freedom = np.where(freedom > LEAST_FREEDOM, freedom, 0.0)
    return np.abs(residual) * (freedom > 0) / np.sqrt(np.maximum(freedom, LEAST_FREEDOM)), freedom
