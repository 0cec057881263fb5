"""Fitting a run again, without forgetting what its earlier fit was told."""

import inspect
from collections.abc import Mapping
from dataclasses import replace
from typing import Any, Literal

import xarray as xr

from ..._util.plain import plain_json
from ...dataset import has_fields, scan_sample, scan_states
from ...errors import InputError
from ...model import suggest
from ...optics import Material, Sample
from ._birefringence import fit_birefringence
from ._described_sample import model_name, recorded_model
from ._paper import fit_paper
from ._results import Fit

# What an earlier release's fit reports when each group was freed.
_FREED_BY_RESULT = {
    "thickness_mm": "thickness",
    "n_ordinary": "n_ordinary",
    "bandwidth": "bandwidth",
    "alpha_ordinary_per_cm": "absorption",
    "depolarization": "depolarization",
    "decoherence": "decoherence",
}
_NOT_REMEMBERED = ("calibration", "start")
# An option that is given anew makes these earlier ones meaningless.
_REPLACES = {"model": ("free", "parameters"), "material": ("n_ordinary",)}


def refit(
    scan: xr.Dataset,
    earlier: Mapping[str, Any] | None = None,
    *,
    method: Literal["full", "paper"] = "full",
    fresh: bool = False,
    with_paper: bool = False,
    **options: Any,
) -> Fit:
    """Fit a scan with the options of its earlier fit, under those that are given now.

    Parameters
    ----------
    scan
        A rotation scan.
    earlier
        The `to_dict()` of the run's newest fit, if it has one.
    method
        `full` is `fit_birefringence`, and `paper` is `fit_paper`.
    fresh
        Forget the earlier fit's options.
    with_paper
        Add the result of the paper's method to a full fit, where that method applies.
    **options
        Those of `fit_birefringence`. One that is None counts as not given.

    Returns
    -------
    Fit
        It records its options, for the next fit of the run.
    """
    known = list(inspect.signature(fit_birefringence).parameters)[1:]
    for name in (name for name in options if name not in known):
        raise InputError(f"a fit has no option {name!r}; {suggest(name, known)}")
    given = {name: value for name, value in options.items() if value is not None and value != ()}
    kept = {} if fresh or not earlier else _earlier_options(earlier, scan)
    for name in given:
        for outdated in (name, *_REPLACES.get(name, ())):
            kept.pop(outdated, None)
    if "model" in kept:
        recorded_model(Sample(model=kept["model"]))
    options = kept | given
    of_paper = {name: options.get(name) for name in ("thickness_mm", "calibration")}
    if method == "paper":
        if given.keys() & {"free", "model"}:
            raise InputError("the paper's method has one model, and can free nothing")
        fit = fit_paper(scan, **of_paper)
    else:
        fit = fit_birefringence(scan, **options)
        if (
            with_paper
            and fit.model == "plate"
            and not (has_fields(scan) or "incidence_deg" in fit.assumed)
        ):
            fit = replace(fit, paper=_paper_if_it_applies(scan, of_paper))

    notes = []
    if kept:
        listed = ", ".join(
            f"{k} = {v['name'] if k == 'material' and isinstance(v, Mapping) else v}"
            for k, v in kept.items()
        )
        notes.append(f"Kept from this run's earlier fit: {listed}.")
    before = (earlier or {}).get("assumed", {}).get("calibration")
    if before and before != fit.assumed["calibration"]:
        notes.append(f"This run's earlier fit used another calibration, {before}.")
    recorded = {
        name: _recordable(name, value)
        for name, value in options.items()
        if name not in _NOT_REMEMBERED
    }
    return replace(fit, assumed={**fit.assumed, "options": recorded}, notes=(*fit.notes, *notes))


def _recordable(name: str, value: Any) -> Any:
    if isinstance(value, Material):
        return value.model_dump(mode="json")
    return (
        model_name(value)
        if name == "model"
        else plain_json(sorted(value) if isinstance(value, set) else value)
    )


def _paper_if_it_applies(scan: xr.Dataset, options: Mapping[str, Any]) -> Fit | None:
    try:
        return fit_paper(scan, **options)
    except InputError:
        return None


def _earlier_options(earlier: Mapping[str, Any], scan: xr.Dataset) -> dict[str, Any]:
    assumed = earlier.get("assumed") or {}
    if "options" in assumed:
        return dict(assumed["options"])
    # A fit of format 1 does not list its options, so they are whatever it took other than the
    # run's.
    used, recorded = (
        Sample.parse(assumed.get("sample", {}), "the earlier fit's sample"),
        scan_sample(scan),
    )
    options = {
        name: value
        for name, value in _plate_values(used).items()
        if value != _plate_values(recorded)[name]
    }
    was_idealized = any("only the paper's ideal retarder" in w for w in earlier.get("warnings", ()))
    stated = [None if band.curve else band.bandwidth for band in scan_states(scan).bands]
    if not was_idealized and assumed.get("bandwidth", stated) != stated:
        options["bandwidth"] = assumed["bandwidth"][0]
    if not was_idealized and assumed.get("echoes") is False:
        options["echoes"] = False
    if free := [
        group for key, group in _FREED_BY_RESULT.items() if key in earlier.get("fitted", {})
    ]:
        options["free"] = free
    return {name: value for name, value in options.items() if value is not None}


def _plate_values(sample: Sample) -> dict[str, Any]:
    return {
        "thickness_mm": sum(plate.thickness_mm for plate in sample.plates) or sample.thickness_mm,
        "n_ordinary": sample.plates[0].n_ordinary if sample.plates else sample.n_ordinary,
    }
