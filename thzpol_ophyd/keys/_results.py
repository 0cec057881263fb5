"""The flat names of a result's numbers, in a run's `result` stream and in a table of results.

Results come as their `to_dict()`, of any release. There an `_sd` may be the whole uncertainty or
a part. Here it is `_total_sd`, the whole, or else `_statistical_sd`.
"""

import math
from collections.abc import Mapping
from typing import Any

Plain = Mapping[str, Any]

RESULT_STREAM = "result"
# What is given of each band's Mueller matrix, beside the matrix itself.
_MUELLER_QUANTITIES = (
    *("transmission", "diattenuation", "diattenuation_axis_deg", "retardance_deg"),
    *("retardance_axis_deg", "retardance_unfolded_deg", "rotation_deg", "depolarization"),
    *("circular_diattenuation", "depolarization_index", "psi_deg", "delta_deg"),
)


def result_values(result: Plain) -> dict[str, Any]:
    """The single numbers and words of a fit, a Mueller result or a series. None is left out."""
    goodness, assumed = result.get("goodness") or result, result.get("assumed")
    values = {key: result.get(key) for key in ("model", "method", "headline")}
    if "delta_n" in result:
        # The paper's method knows only the noise.
        is_whole = result.get("method") != "paper"
        values |= {
            "delta_n": result["delta_n"],
            "delta_n_total_sd": result.get("delta_n_total_sd") if is_whole else None,
            "delta_n_statistical_sd": result.get("delta_n_sd"),
            "delta_n_upper_bound": result.get("delta_n_upper_bound"),
        }
    # The first release had no `parameters`, and gave each of these only its statistical part.
    ending = "_total_sd" if "parameters" in result else "_statistical_sd"
    axes = {k: result[k] for k in result if k.removesuffix("_sd") in ("axis_deg", "fast_axis_deg")}
    values |= _renamed(axes, ending if "method" in result else "_total_sd")
    values |= _renamed(result.get("fitted") or {}, ending)
    for name, estimate in (result.get("parameters") or {}).items():
        values[name], values[f"{name}_total_sd"] = estimate["value"], estimate["sd"]
        values[f"{name}_statistical_sd"] = estimate["statistical_sd"]
    values |= {key: goodness.get(key) for key in ("describes_data", "chi_squared", "dof")}
    values["calibration"] = (assumed if isinstance(assumed, Mapping) else result).get("calibration")
    values["warning_codes"] = " ".join(dict.fromkeys(result.get("warning_codes") or ()))
    return {key: value for key, value in values.items() if value is not None}


def fit_bands(fit: Plain) -> dict[str, list[Any]]:
    """A fit's values in each band."""
    own = ("delta_n", "delta_n_total_sd", "retardance_deg")
    return _columns(
        [{k: band[k] for k in own} | _renamed(band["fitted"], "_total_sd") for band in fit["bands"]]
    )


def mueller_bands(mueller: Plain) -> dict[str, list[Any]]:
    """The quantities that a Mueller matrix gives in each band."""
    names = [name + ending for name in _MUELLER_QUANTITIES for ending in ("", "_sd")]
    return _columns(
        [_renamed({k: band.get(k) for k in names}, "_total_sd") for band in mueller["bands"]]
    )


def matrix_bands(mueller: Plain) -> dict[str, list[Any]]:
    """Each band's matrices, row by row. A Mueller matrix has NaN for what it lacks of 16."""
    found = {}
    for name, size in (
        ("matrix", 4),
        ("matrix_sd", 4),
        ("jones_re", 2),
        ("jones_im", 2),
        ("jones_sd", 2),
    ):
        matrices = [band.get(name) or () for band in mueller["bands"]]
        if any(matrices):
            found[name] = [
                [x for row in _padded(matrix, size, ()) for x in _padded(row, size, math.nan)]
                for matrix in matrices
            ]
    return _renamed(found, "_total_sd")


def _padded(values: Any, size: int, filler: Any) -> list[Any]:
    return [*values, *[filler] * (size - len(values))]


def _renamed(values: Plain, ending: str) -> dict[str, Any]:
    return {
        key[:-3] + ending if key.endswith("_sd") and not key.endswith(ending) else key: value
        for key, value in values.items()
    }


def _columns(rows: list[dict[str, Any]]) -> dict[str, list[Any]]:
    """Only what some band has."""
    names = dict.fromkeys(key for row in rows for key, value in row.items() if value is not None)
    return {name: [row.get(name) for row in rows] for name in names}
