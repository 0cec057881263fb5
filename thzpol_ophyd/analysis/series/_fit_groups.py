"""A fit for each value of a further variable."""

import re
from collections.abc import Mapping, Sequence
from typing import Any

import xarray as xr

from ...dataset import Group, as_scans
from ...errors import InputError
from .._groups import groups_of
from .._result_dataset import ResultDataset
from ..fit import refit
from ._series import FittedGroup, Series

_THICKNESS = re.compile(r"thickness[\W_]*(?:in[\W_]*)?(mm|[uμ]m|cm)\W*")
_UNIT_MM = {"mm": 1.0, "cm": 10.0, "um": 1e-3, "μm": 1e-3}


def fit_group(group: Group, **options: Any) -> FittedGroup:
    """Fit one rotation scan of a series. If it cannot be fitted, the result says why."""
    try:
        fit = refit(group.scan, **options)
    except InputError as error:
        return FittedGroup(group, None, str(error))
    return FittedGroup(group, fit)


def _sample_option(variable: str, value: float) -> dict[str, float]:
    """The fit's option that a series' variable sets, if it is the sample's thickness or index."""
    if thickness := _THICKNESS.fullmatch(variable.casefold()):
        return {"thickness_mm": value * _UNIT_MM[thickness[1]]}
    return {variable: value} if variable == "n_ordinary" else {}


def fit_series(
    data: xr.Dataset | Sequence[xr.Dataset],
    by: str | None = None,
    *,
    options_by_run: Mapping[str, Mapping[str, Any]] | None = None,
    **options: Any,
) -> Series:
    """As `fit_groups`, but as a `Series`, which holds each whole fit.

    `options_by_run` gives single runs options of their own, by uid, such as those of a store's
    `fit_options`. The options that are given for all runs come first.
    """
    by, groups = groups_of(as_scans(data, "a series"), by)
    given = {name: value for name, value in options.items() if value is not None}
    own = [(options_by_run or {}).get(group.scan.attrs.get("uid", ""), {}) for group in groups]
    stated = [_sample_option(by, group.value) for group in groups]
    if len(groups) > 1 and (fixed := stated[0].keys() & given):
        raise InputError(f"the series is over {by}, so it takes no single {fixed.pop()}")
    fitted = [
        fit_group(group, **{**remembered, **of_group, **given})
        for group, remembered, of_group in zip(groups, own, stated, strict=True)
    ]
    return Series.of(by, fitted)


def fit_groups(
    data: xr.Dataset | Sequence[xr.Dataset], by: str | None = None, **options: Any
) -> xr.Dataset:
    """Fit the sample at each value of a further variable, such as the temperature.

    Parameters
    ----------
    data
        One run or table that holds the whole series, or a list of them.
    by
        The variable: an axis, a reading, a column, a baseline reading, a number in the runs'
        metadata, or `run`. By default it is the data's one further axis, or else `run`.
        A device's name stands for its data key. An axis gives its requested values, a reading its
        mean over each rotation scan, `time_s` that scan's mean time since the first run's start,
        and `run` the scan id.
    **options
        Those of `fit_birefringence` and `refit`, such as `model`, which hold for every fit.

    Returns
    -------
    xarray.Dataset
        The fits' numbers over `by`: `delta_n`, `delta_n_sd`, `delta_n_total_sd`, `axis_deg` and so
        on, every fitted parameter of the sample's model, and `describes_data`. They are NaN where a
        group gave no fit. The attribute `warnings` says why, and holds the fits' own warnings.
        It prints as a table, `plot()` draws it, and `result` is the `Series`.

    Examples
    --------
    >>> import numpy as np
    >>> from thzpol_ophyd.dataset import build_scan
    >>> from thzpol_ophyd.optics import PAPER_WHEEL, stokes_behind, two_axis_mueller
    >>> kelvin, angle_deg = np.repeat([80, 300], 9), np.tile(np.arange(0, 180, 20), 2)
    >>> waves = np.outer(np.where(kelvin == 80, 0.05, 0.04), PAPER_WHEEL.frequencies_thz) / 0.29979
    >>> plates = two_axis_mueller(1, 1, np.exp(2j * np.pi * waves))
    >>> light = stokes_behind(plates, angle_deg[:, None])[..., :3]
    >>> intensity = np.matvec(PAPER_WHEEL.states.nominal_matrices(), light)
    >>> scan = build_scan({"kelvin": kelvin, "angle_deg": angle_deg}, intensity, None, PAPER_WHEEL)
    >>> fits = fit_groups(scan, by="kelvin", thickness_mm=1, echoes=False, bandwidth=0)
    >>> fits["delta_n"].values.round(4).tolist()
    [0.05, 0.04]
    """
    series = fit_series(data, by, **options)
    return ResultDataset.of(series.to_dataset(), series)
