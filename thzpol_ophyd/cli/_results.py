"""Printing, saving and drawing the results of the analysis."""

from dataclasses import astuple, replace
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

from ._lab import held_outcomes
from ._output import save_figure, wants_json, warn

if TYPE_CHECKING:
    import xarray as xr

    from ..analysis import (
        FaradaySeries,
        FittedMaps,
        Mueller,
        MuellerMaps,
        MuellerSeries,
        RetardanceTrace,
        Series,
    )
    from ..catalog import Store

    _Tabulated = (
        FaradaySeries
        | FittedMaps
        | Mueller
        | MuellerMaps
        | MuellerSeries
        | RetardanceTrace
        | Series
    )


def report_result(
    result: "_Tabulated",
    figure_name: str,
    save: Path | None,
    out: Path | None,
) -> dict[str, Any]:
    """Print the result, save its numbers as CSV at `save`, and save its figure in `out`."""
    from ..files import write_spectra

    print(result)
    for warning in result.warnings:
        warn(warning)
    if save:
        write_spectra(result.columns(), save)
        print(f"Saved {save}")
    if out:
        save_figure(result.plot, out, figure_name)
    # The arrays of large maps take seconds to turn into plain data.
    return result.to_dict() if wants_json() else {}


def report_fit(
    scan: "xr.Dataset",
    *,
    store: "Store | None" = None,
    tds: Path | None = None,
    draw_paper: bool = False,
    save: Path | None = None,
    out: Path | None = None,
    **options: Any,
) -> dict[str, Any]:
    """Fit with the options of `refit`, print the result, and save its values and its figure.

    A run in `store` keeps the result.
    """
    from ..analysis import refit
    from ..files import read_birefringence, write_spectra

    spectrum = read_birefringence(tds) if tds else None
    options["with_paper"] = True
    fit = store.fit(scan.attrs["uid"], scan=scan, **options) if store else refit(scan, **options)
    print(fit)
    for warning in fit.warnings:
        warn(warning)
    if save:
        write_spectra(fit.columns(), save)
        print(f"Saved {save}")
    result = fit.to_dict()
    if out:
        beside = spectrum and tuple(each for each in astuple(spectrum) if each is not None)
        drawn = fit if draw_paper else replace(fit, paper=None)
        result["figure"] = save_figure(partial(drawn.plot, tds=beside), out, "fit")
    return result


def report_scan(scan: "xr.Dataset", store: "Store", out: Path | None) -> dict[str, Any]:
    """Keep and print the results of a new scan, and save each one's figure in `out`."""
    found: dict[str, Any] = {}
    if not (outcome := held_outcomes().pop(scan.attrs["uid"], None)):
        return found
    outcome.report(store)
    for name, result in outcome.results.items():
        found[name] = outcome.records.get(name) or result.to_dict()
        if out:
            drawn = replace(result, paper=None) if name == "fit" else result
            found[name]["figure"] = save_figure(drawn.plot, out, name)
    return found
