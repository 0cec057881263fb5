"""`thzpol calibrate` and `reprocess`: making a calibration, and applying it to old runs."""

from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from ...errors import InputError
from .._lab import open_lab, run_plan
from .._options import (
    FILE,
    catalog_option,
    config_option,
    instrument_options,
    open_store_for,
    out_option,
)
from .._output import reports_json, warn
from .._results import number, print_table, report_calibration
from .._source import open_source

if TYPE_CHECKING:
    from ...analysis import Calibration
    from ...catalog import Store


@click.command()
@click.argument("source", metavar="[TABLE|RUN]", required=False)
@click.option("--save", type=FILE, help="Also write the calibration to this file.")
@instrument_options
@out_option
@reports_json
def calibrate(
    source: str | None,
    save: Path | None,
    out: Path | None,
    config: Path | None,
    catalog: str | None,
    emulate: bool,
) -> dict[str, Any]:
    """Turn a polarizer in the sample's place, or use such a scan, to calibrate the wheel.

    A calibration from a run goes into the catalog, where later runs find it.
    """
    from ... import analysis

    if source is None:
        with open_lab(config, catalog, emulate) as lab:
            devices = [lab.device("polarimeter")], lab.device("rotation"), lab.device("holder")
            run = run_plan(lab, lab.plans["calibration_scan"](*devices))
            calibration = analysis.calibrate(scan := lab.store.read(run["uid"]))
            lab.store.add_calibration(calibration)
        return {**report_calibration(calibration, scan, save=save, out=out), **run}
    if save and save.resolve() == Path(source).resolve():
        raise InputError(f"{save}: is the table itself, and would be overwritten")
    with open_source(source, config, catalog) as opened:
        calibration = analysis.calibrate(opened.scan)
        if opened.store:
            opened.store.add_calibration(calibration)
        elif not save:
            warn("a table's calibration is not kept: give --save FILE")
    return report_calibration(calibration, opened.scan, save=save, out=out)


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
    print_table(
        ["scan", "uid", "Δn before", "Δn now", "±"],
        (
            [
                *(str(each["scan_id"]), each["uid"][:8], number(each["before"], ".6f")),
                number(each.get("fit", {}).get("delta_n"), ".6f"),
                number(each.get("fit", {}).get("delta_n_sd"), ".1e"),
            ]
            for each in results
        ),
    )
    for each in results:
        if "error" in each:
            warn(f"scan {each['scan_id']} is left as it was: {each['error']}")
        for warning in each.get("fit", {}).get("warnings", ()):
            warn(f"scan {each['scan_id']}: {warning}")
    return {"calibration": calibration.id if calibration else None, "runs": results}


def _calibration(store: "Store", chosen: str, first_uid: str) -> "Calibration | None":
    from ...analysis import Calibration, scan_wheel

    if chosen == "none":
        return None
    if chosen == "newest":
        scan = store.read(first_uid, calibration=None)
        newest = store.newest_calibration(scan_wheel(scan), scan.simulated, scan.attrs["bench"])
        if newest is None:
            raise InputError("the catalog has no calibration of that run's instrument")
        return newest
    is_file = Path(chosen).exists() or not chosen.replace("-", "").isalnum()
    return Calibration.load(chosen) if is_file else store.calibration(chosen)
