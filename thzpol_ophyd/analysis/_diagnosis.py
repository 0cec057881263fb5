"""Why a model misses the data, in words that say what to try."""

from collections.abc import Iterator, Mapping
from dataclasses import replace

import numpy as np

from ._problem import Problem, Solution, Unknown
from ._search import describes_data, explore, refine

# What a fit frees on request.
FREE: Mapping[str, Mapping[str, Unknown]] = {
    "thickness": {"thickness_share": Unknown(0.1)},
    "n-ordinary": {"n_ordinary_shift": Unknown(0.3)},
    "bandwidth": {"bandwidth_shift": Unknown(0.1, per_band=True)},
    "absorption": {
        "alpha_ordinary_per_cm": Unknown(50.0),
        "alpha_extraordinary_per_cm": Unknown(50.0),
    },
    "depolarization": {"depolarization": Unknown(1.0)},
    "decoherence": {"decoherence": Unknown(1.0)},
}
_OUTLIER_RMS = 6.0
_MAX_HINT_VALUES = 10_000


def _variants(problem: Problem) -> Iterator[tuple[str, Problem]]:
    model = problem.model
    narrow = [replace(band, bandwidth=0.0, curve=None) for band in model.passbands]
    is_wide = tuple(narrow) != model.passbands
    if is_wide or model.echoes:
        yield (
            "--bandwidth 0 --no-echoes",
            replace(problem, model=model.changed(passbands=narrow, echoes=False)),
        )
    if is_wide and model.echoes:
        yield "--no-echoes", replace(problem, model=model.changed(echoes=False))
        yield "--bandwidth 0", replace(problem, model=model.changed(passbands=narrow))
    for name, unknowns in FREE.items():
        if not unknowns.keys() <= problem.unknowns.keys():
            yield f"--free {name}", replace(problem, unknowns={**problem.unknowns, **unknowns})


def misfit_warning(solution: Solution) -> str:
    problem = replace(solution.problem, noise_scale=1.0)
    message = (
        "the model does not describe the data: it misses them by "
        f"{solution.relative_rms:.2%} of the signal"
    )
    if problem.data.noise == "stated":
        message += f", {solution.needed_scale:.3g} times the noise"
    start = (abs(solution.delta_n), solution.axis_deg)
    for flags, variant in _variants(problem) if problem.data.used.size <= _MAX_HINT_VALUES else ():
        rough = explore(variant, [start])
        if describes_data(refine(variant, rough[:1])[0]):
            return f"{message}. With {flags} it does"
    return f"{message}. Check the thickness, n_ordinary, the bandwidth and the calibration"


def outlier_warning(solution: Solution, analyzers_deg: tuple[float, ...]) -> str | None:
    """Names a value that stands far out from all the others, as a slip of the pen would."""
    data = solution.problem.data
    misses = np.abs(solution.split(solution.residuals)[0])
    point, band, analyzer = np.unravel_index(misses.argmax(), misses.shape)
    typical = max(float(np.sqrt(np.mean(misses[data.used] ** 2))), 1.0)
    if misses.max() < _OUTLIER_RMS * typical:
        return None
    frequency_thz = solution.problem.model.passbands[band].centre_thz
    return (
        f"i{analyzers_deg[analyzer]:g} at {data.angle_deg[point]:g}° and {frequency_thz:g} THz "
        "lies far from the model: check that value"
    )
