"""`thzpol calibrate` and `reprocess`: making a calibration, and applying it to old runs."""

from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from ..._util.file_endings import JSON_ENDINGS
from ...errors import InputError
from .._lab import open_lab, run_plan
from .._optics import optics_options, stated_retarders
from .._options import (
    NOT_NEGATIVE,
    POSITIVE,
    OutputFile,
    catalog_option,
    config_option,
    instrument_options,
    open_store_for,
    out_option,
)
from .._output import reports_json, save_figure, warn
from .._source import chosen_polarimeter, open_source, polarimeter_option, sheet_option

if TYPE_CHECKING:
    import xarray as xr

    from ...analysis import Calibration
    from ...catalog import Store


def _thicknesses(context: click.Context, option: click.Parameter, text: str | None) -> list[float]:
    words = text.split(",") if text is not None else []
    return [POSITIVE.convert(word, option, context) for word in words]


@click.command()
@click.argument("source", metavar="[TABLE|RUN]", required=False)
@click.option(
    "--standards", metavar="TABLE|RUN", help="Readings behind known plates, for the passbands."
)
@click.option(
    "--wafers",
    metavar="MM,MM,...",
    callback=_thicknesses,
    help="Also measure wafers of these thicknesses, such as 0.1,0.2,0.3,0.4,0.525,0.675,1.",
)
@click.option("--wafer-index", type=POSITIVE, help="[default: silicon's, 3.4175]")
@click.option("--wafer-sd-mm", type=NOT_NEGATIVE, help="Of each thickness.  [default: 0.001]")
@optics_options
@sheet_option
@polarimeter_option
@click.option("--standards-sheet", metavar="NAME|NUMBER", help="That of the standards' workbook.")
@click.option(
    "--save", type=OutputFile(*JSON_ENDINGS), help="Also write the calibration to this file."
)
@instrument_options
@out_option
@reports_json
def calibrate(
    source: str | None,
    standards: str | None,
    wafers: list[float],
    wafer_index: float | None,
    wafer_sd_mm: float | None,
    sheet: str | None,
    standards_sheet: str | None,
    save: Path | None,
    out: Path | None,
    config: Path | None,
    catalog: str | None,
    emulate: bool,
) -> dict[str, Any]:
    """Calibrate the polarimeter with a turning polarizer or known states, and with wafers.

    Without TABLE or RUN, it measures. A polarimeter with a generator needs only the empty beam. A
    retardance need only be rough. A run's calibration goes into the catalog for later runs.
    """
    from ... import analysis
    from ...analysis.calibration import check_standards_scan

    of_wafers = _given(n_ordinary=wafer_index, thickness_sd_mm=wafer_sd_mm)
    if wafers and (source or standards):
        raise click.UsageError("--wafers measures anew, so it takes no TABLE, RUN or --standards")
    if of_wafers and not wafers:
        raise click.UsageError("--wafer-index and --wafer-sd-mm go with --wafers")
    options: dict[str, Any] = stated_retarders()
    if standards:
        with open_source(standards, config, catalog, sheet=standards_sheet, raw=True) as opened:
            options["standards"] = opened.scan

    if source is None:
        _refuse_options_of_tables()
        with open_lab(config, catalog, emulate) as lab:
            detectors, holder = [lab.device("polarimeter")], lab.device("holder")
            states = detectors[0].readout.states
            rotation = None if states.has_generator else lab.device("rotation")
            calibration_scan = partial(lab.plans["calibration_scan"], detectors, rotation, holder)
            # In a dry run, the plan makes its checks and nothing moves.
            list(calibration_scan())
            if standards:
                check_standards_scan(options["standards"], states, lab.simulated)
            # The wafers come first, since their plan checks them before anything is measured.
            if wafers:
                plan = lab.plans["standards_scan"](
                    detectors, holder, wafers, md={"calibration": {}}, **of_wafers
                )
                options["standards"] = lab.store.read(run_plan(lab, plan)["uid"])
            run = run_plan(lab, calibration_scan())
            calibration = lab.store.calibrate(run["uid"], **options)
            scan = lab.store.read(run["uid"])
        return {**report_calibration(calibration, scan, save=save, out=out), **run}
    with open_source(source, config, catalog, sheet=sheet, raw=True) as opened:
        if opened.store:
            _refuse_options_of_tables()
            calibration = opened.store.calibrate(
                source, polarimeter=chosen_polarimeter(), **options
            )
        else:
            calibration = analysis.calibrate(opened.scan, **options)
    if not (opened.store or save):
        warn("A table's calibration is not kept. Give --save FILE to keep it.")
    return report_calibration(calibration, opened.scan, save=save, out=out)


def _refuse_options_of_tables() -> None:
    for name in ("detector_axis_deg", "band_thz"):
        if click.get_current_context().meta.get(name) is not None:
            raise click.UsageError(
                f"--{name.replace('_', '-')} is for a table; a run is calibrated as it was recorded"
            )


def _given(**options: float | None) -> dict[str, float]:
    return {name: value for name, value in options.items() if value is not None}


def report_calibration(
    calibration: "Calibration",
    scan: "xr.Dataset | None" = None,
    *,
    save: Path | None = None,
    out: Path | None = None,
) -> dict[str, Any]:
    """Print the calibration, write the file `save`, and save its figure with `scan` in `out`."""
    print(calibration)
    for warning in calibration.warnings:
        warn(warning)
    result = calibration.to_dict()
    if save:
        calibration.save(save)
        print(f"Saved {save}")
    if out:
        result["figure"] = save_figure(partial(calibration.plot, scan), out, "calibration")
    return result


@click.command()
@click.argument("names", nargs=-1, metavar="[RUN]...")
@click.option(
    "--calibration",
    "chosen",
    default="newest",
    metavar="FILE|ID|newest|none",
    help="The calibration to apply.",
)
@click.option("--all", "everything", is_flag=True, help="Every rotation scan that succeeded.")
@click.option("--scheduler", metavar="ADDRESS", help="A dask scheduler.  [default: this machine]")
@catalog_option
@config_option
@reports_json
def reprocess(
    names: tuple[str, ...],
    chosen: str,
    everything: bool,
    scheduler: str | None,
    catalog: str | None,
    config: Path | None,
) -> dict[str, Any]:
    """Fit old runs again under another calibration. Their data and earlier fits stay."""
    from ...analysis import Table

    if bool(names) == everything:
        raise click.UsageError("name the runs, or give --all")
    with open_store_for(config, catalog) as store:
        plans = ("rotation_scan", "adaptive_rotation_scan") if everything else ()
        listed = [run.uid for plan in plans for run in store.runs(plan=plan, status="success")]
        if not (uids := list(dict.fromkeys([*map(store.find, names), *listed]))):
            raise InputError(f"there is no rotation scan in {store.location}")
        calibration = _calibration(store, chosen, uids[0])
        results = store.reprocess(uids, calibration, scheduler)
    if not any("fit" in each for each in results):
        raise InputError(f"scan {results[0]['scan_id']}: {results[0]['error']}")
    print(f"Calibration: {calibration.id if calibration else 'none'}")
    print(Table(["scan", "uid", "Δn before", "now"], [*map(_cells, results)]).text())
    for each in results:
        if "error" in each:
            warn(f"The fit of scan {each['scan_id']} is left as it was: {each['error']}.")
        for warning in each.get("fit", {}).get("warnings", ()):
            warn(f"In scan {each['scan_id']}: {warning}")
    return {"calibration": calibration.id if calibration else None, "runs": results}


def _cells(result: dict[str, Any]) -> list[str]:
    """A run's row. The headline has the whole uncertainty, and marks a misfit."""
    from ...analysis import number_text

    now = result.get("fit", {}).get("headline", "-")
    return [str(result["scan_id"]), result["uid"][:8], number_text(result["before"], ".6f"), now]


def _calibration(store: "Store", chosen: str, first_uid: str) -> "Calibration | None":
    from ...analysis import Calibration
    from ...dataset import scan_states

    if chosen == "none":
        return None
    if chosen == "newest":
        scan = store.read(first_uid, calibration=None)
        newest = store.newest_calibration(scan_states(scan), scan.simulated, scan.attrs["bench"])
        if newest is None:
            raise InputError("the catalog has no calibration of that run's instrument")
        return newest
    is_file = Path(chosen).exists() or not chosen.replace("-", "").isalnum()
    return Calibration.load(chosen) if is_file else store.calibration(chosen)
