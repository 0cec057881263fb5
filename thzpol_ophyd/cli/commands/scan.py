"""`thzpol rotation`, `raster` and `resume`: measuring a sample."""

from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from .._lab import metadata_option, open_lab, run_plan
from .._options import FILE, NUMBER, POSITIVE, instrument_options, open_store_for, out_option
from .._output import reports_json, save_figure
from .._results import report_scan

if TYPE_CHECKING:
    from ...session import Session


@click.command()
@click.option("--start", type=NUMBER, default=0.0, help="The first angle, in degrees.")
@click.option("--stop", type=NUMBER, default=90.0, help="The last angle.")
@click.option("--step", type=POSITIVE, default=10.0, help="The step between angles.")
@click.option("--reference", is_flag=True, help="Measure the empty beam before and after.")
@click.option("--interleave", is_flag=True, help="Order the angles so that a slow drift cancels.")
@click.option("--target-sd", type=POSITIVE, help="Choose angles until Δn is known to this.")
@click.option("--time-limit-s", type=POSITIVE, default=600.0, help="For --target-sd.")
@click.option("--samples", type=FILE, help="A CSV file of samples, which are scanned in turn.")
@metadata_option
@instrument_options
@out_option
@reports_json
def rotation(
    start: float,
    stop: float,
    step: float,
    reference: bool,
    interleave: bool,
    target_sd: float | None,
    time_limit_s: float,
    samples: Path | None,
    md: dict[str, str],
    out: Path | None,
    **session: Any,
) -> dict[str, Any]:
    """Turn the sample, and give its Mueller matrix and the fit of its model."""
    from ...operations import stepped_range

    if target_sd and (reference or samples):
        raise click.UsageError("--reference and --samples do not go with --target-sd")
    if interleave and (target_sd or samples):
        raise click.UsageError("--target-sd and --samples do not go with --interleave")
    with open_lab(**session) as lab:
        angles = stepped_range("rotation", start, stop, step)
        if samples:
            plan = lab.plans["sample_list"](samples, *angles, with_reference=reference, md=md)
            return _report_each_run(lab, plan, out)
        devices = [lab.device("polarimeter")], lab.device("rotation")
        if target_sd:
            plan = lab.plans["adaptive_rotation_scan"](
                *devices, target_sd, time_limit_s, start=start, stop=stop, md=md
            )
        else:
            holder = lab.device("holder") if reference else None
            plan = lab.plans["rotation_scan"](
                *devices, *angles, reference=holder, interleave=interleave, md=md
            )
        result = run_plan(lab, plan)
        return result | _report(lab, result["uid"], out)


def _report(lab: "Session", uid: str, out: Path | None) -> dict[str, Any]:
    scan = lab.store.read(uid)
    if out:
        from ...plotting.curves import curves_figure

        save_figure(partial(curves_figure, scan), out, "rotation")
    return report_scan(scan, lab.store, out)


def _report_each_run(lab: "Session", plan: Any, out: Path | None) -> dict[str, Any]:
    """Run a plan of several scans. Report those that were finished, even if a later one failed."""
    stops: list[dict[str, Any]] = []
    runs = []
    lab.RE.subscribe(lambda _, stop: stops.append(stop), "stop")
    try:
        last = run_plan(lab, plan)
    finally:
        for stop in (each for each in stops if each["exit_status"] == "success"):
            run = lab.store.summary(stop["run_start"])
            print(f"\nScan {run.scan_id} is of the sample {run.sample!r}.")
            found = _report(lab, run.uid, out and out / f"scan-{run.scan_id}")
            runs.append({"uid": run.uid, "scan_id": run.scan_id, "sample": run.sample, **found})
    return {**last, "runs": runs}


@click.command()
@click.option("--x", "x_mm", type=NUMBER, nargs=2, required=True, metavar="FROM TO", help="In mm.")
@click.option("--y", "y_mm", type=NUMBER, nargs=2, required=True, metavar="FROM TO", help="In mm.")
@click.option("--step", type=POSITIVE, default=1.0, help="The pixels' size, in mm.")
@click.option("--angle", type=NUMBER, help="The sample's angle, in degrees.  [default: 0]")
@click.option("--fly", is_flag=True, help="Sweep each row, with one turn of the wheel a pixel.")
@click.option("--no-snake", is_flag=True, help="Run every row in the same direction.")
@metadata_option
@instrument_options
@out_option
@reports_json
def raster(
    x_mm: tuple[float, float],
    y_mm: tuple[float, float],
    step: float,
    angle: float | None,
    fly: bool,
    no_snake: bool,
    md: dict[str, str],
    out: Path | None,
    **session: Any,
) -> dict[str, Any]:
    """Image the sample. Behind a generator, also give each pixel's Mueller matrix."""
    from ...operations import image_plan, stepped_range

    with open_lab(**session) as lab:
        rows, columns = stepped_range("y", *y_mm, step), stepped_range("x", *x_mm, step)
        plan = image_plan(lab, rows, columns, angle, snake=not no_snake, fly=fly, md=md)
        return _imaged(lab, plan, out)


@click.command()
@click.argument("run")
@metadata_option
@instrument_options
@out_option
@reports_json
def resume(run: str, md: dict[str, str], out: Path | None, **session: Any) -> dict[str, Any]:
    """Measure the pixels that an aborted or killed raster lacks."""
    # An unknown run is refused before the instrument is opened, or a catalog made.
    with open_store_for(session["config"], session["catalog"]) as store:
        store.find(run)
    with open_lab(**session) as lab:
        return _imaged(lab, lab.plans["resume_raster"](run, md=md), out)


def _imaged(lab: "Session", plan: Any, out: Path | None) -> dict[str, Any]:
    from ...session import is_analysed

    result = run_plan(lab, plan)
    if out:
        from ...plotting.maps import maps_figure

        scan = lab.store.read(result["uid"])
        result["figure"] = save_figure(partial(maps_figure, scan), out, "raster")
    if is_analysed(lab.device("polarimeter").readout.states, ["y_mm", "x_mm"]):
        result |= report_scan(lab.store.read(result["uid"]), lab.store, out)
    return result
