"""`thzpol stokes`, `fit`, `mueller`, `faraday` and `retardance`: analysing a table or a run."""

from functools import partial
from pathlib import Path
from typing import Any, cast

import click

from ..._util.plain import with_codes
from .._lab import metadata_option, open_lab, run_plan
from .._optics import geometry_options, optics_options
from .._options import (
    FILE,
    NUMBER,
    OUTPUT_TABLE,
    POSITIVE,
    catalog_option,
    centre_option,
    config_option,
    instrument_options,
    model_options,
    out_option,
)
from .._output import reports_json, save_figure, wants_json, warn
from .._results import report_fit, report_result
from .._source import (
    calibration_option,
    chosen_polarimeter,
    open_source,
    open_sources,
    polarimeter_option,
    sheet_option,
    source_argument,
)
from .maps import Corners, beam_radius_option, region_option, regions_of, report_regions

# The quantities that are printed, each with its format. JSON also has their uncertainties.
_SHOWN = {
    **dict.fromkeys(("s0", "s1", "s2", "s3"), ".6g"),
    **{"dolp": ".5f", "aolp_deg": ".3f", "dop": ".5f", "ellipticity_deg": ".3f"},
    "transmission": ".4f",
}


@click.command()
@source_argument
@sheet_option
@polarimeter_option
@calibration_option
@optics_options
@click.option(
    "--save", type=OUTPUT_TABLE, help="Save the numbers as CSV, a row for each point and band."
)
@config_option
@catalog_option
@out_option
@reports_json
def stokes(
    source: str,
    sheet: str | None,
    calibration: Path | None,
    save: Path | None,
    config: Path | None,
    catalog: str | None,
    out: Path | None,
) -> dict[str, Any]:
    """Stokes values, DoLP and AoLP of a table or a run, and S3 where it is measured."""
    from ...analysis import Table, number_text, shown_bands, stokes_warnings
    from ...analysis.instrument import require_stokes_values, response_of
    from ...dataset import has_fields, scan_readings, scan_states
    from ...files import write_spectra

    with open_source(source, config, catalog, calibration, sheet=sheet) as opened:
        scan = opened.scan
        if has_fields(scan):
            require_stokes_values(response_of(scan_states(scan), None))
    shown = {name: form for name, form in _SHOWN.items() if name in scan}
    names = [*shown, *(f"{name}_sd" for name in shown), "mismatch"]
    table = scan[[*scan_readings(scan), *names]].to_dataframe(dim_order=scan["s0"].dims)
    table = table.dropna(subset="s0").reset_index()
    places = [column for column in table.columns if column not in names]
    table = table[[*places, *names]]
    if not wants_json():
        forms = {**dict.fromkeys(places, ".10g"), **shown}
        frequency_thz = scan["frequency_thz"].values
        bands, selection = shown_bands(scan["frequency_thz"].isin(table["frequency_thz"]))
        listed = table[table["frequency_thz"].isin(frequency_thz[bands])] if selection else table
        rows = listed.to_dict("records")
        cells = [[number_text(row[name], form) for name, form in forms.items()] for row in rows]
        print(Table(list(forms), cells).text())
        if selection:
            print(f"The scan is a spectrum.{selection}")
    warnings = stokes_warnings(scan)
    for warning in warnings:
        warn(warning)
    if save:
        write_spectra({str(name): table[name].to_numpy() for name in table}, save)
        print(f"Saved {save}")
    if out:
        from ...plotting.curves import curves_figure
        from ...plotting.maps import is_image, maps_figure

        save_figure(partial(maps_figure if is_image(scan) else curves_figure, scan), out, "stokes")
    return {
        "rows": table.to_dict("records") if wants_json() else [],
        "calibration": scan.attrs["calibration"].get("id"),
        "simulated": bool(scan.attrs.get("simulated")),
        **with_codes({"warnings": warnings}),
    }


@click.command()
@click.argument("sources", nargs=-1, required=True, metavar="TABLE|RUN...")
@click.option(
    "--by",
    metavar="COLUMN",
    help="Fit each value of this variable by itself.  [default: a further axis, or each run]",
)
@click.option(
    "--save", type=OUTPUT_TABLE, help="Save each band's values, or a series' fits, as CSV."
)
@click.option(
    "--method",
    type=click.Choice(["full", "paper"]),
    default="full",
    help="A sample model with echoes and passbands, or the paper's match of each AoLP swing.",
)
@model_options
@click.option("--fresh", is_flag=True, help="Forget the options of the run's earlier fit.")
@click.option("--tds", type=FILE, help="Also draw the Δn that `tds` or `fit` saved with --save.")
@click.option("--draw-paper", is_flag=True, help="Draw the Δn of the paper's method too.")
@sheet_option
@polarimeter_option
@calibration_option
@optics_options
@geometry_options
@config_option
@catalog_option
@out_option
@reports_json
def fit(
    sources: tuple[str, ...],
    by: str | None,
    save: Path | None,
    tds: Path | None,
    draw_paper: bool,
    sheet: str | None,
    calibration: Path | None,
    config: Path | None,
    catalog: str | None,
    out: Path | None,
    **options: Any,
) -> dict[str, Any]:
    """Birefringence and axis, or another model's parameters, from a rotation scan or at rest.

    A run keeps the result, and its next fit begins with the same options. Several runs, or a scan
    with a further axis such as the temperature, give a table with a fit for each value. Several
    angles of incidence are fitted together.
    """
    from ...analysis import fit_series
    from ...dataset import is_series, is_several_runs

    drawn = "--tds" if tds else "--draw-paper" if draw_paper else None
    if drawn and not out:
        raise click.UsageError(f"{drawn} draws in the figure: give --out DIR too")
    scans = []
    remembered: dict[str, dict[str, Any]] = {}
    for source in sources[:-1]:
        with open_source(source, config, catalog, calibration, sheet=sheet, by=by) as opened:
            scans.append(opened.scan)
            remembered |= opened.fit_options()
    with open_source(sources[-1], config, catalog, calibration, sheet=sheet, by=by) as opened:
        scan = opened.scan
        if not (by or scans or is_series(scan) or is_several_runs(scan)):
            options |= {"tds": tds, "draw_paper": draw_paper, "save": save, "out": out}
            if not (store := opened.keeper()):
                given = {name: value for name, value in options.items() if value is not None}
                options = opened.fit_options().get(scan.attrs.get("uid", ""), {}) | given
            return report_fit(scan, store=store, **options)
        if drawn:
            raise click.UsageError(
                f"{drawn} is for the figure of a single fit, and not of a series"
            )
        # A series of one run is kept with it. Several runs keep their own fits as they are.
        if not scans and is_series(scan) and (store := opened.keeper()):
            series = store.fit_series(scan.attrs["uid"], by, scan=scan, **options)
        else:
            remembered |= opened.fit_options()
            series = fit_series([*scans, scan], by, options_by_run=remembered, **options)
    return report_result(series, "series", save, out)


@click.command()
@click.argument("sources", nargs=-1, metavar="[TABLE|RUN]...")
@click.option(
    "--by",
    metavar="COLUMN",
    help="A matrix for each value of this variable.  [default: a further axis, or each run]",
)
@centre_option
@region_option
@beam_radius_option
@sheet_option
@polarimeter_option
@calibration_option
@optics_options
@geometry_options
@click.option(
    "--save", type=OUTPUT_TABLE, help="Save the numbers as CSV, with a row for each band."
)
@metadata_option
@instrument_options
@out_option
@reports_json
def mueller(
    sources: tuple[str, ...],
    by: str | None,
    centre_mm: tuple[float, float] | None,
    corners: Corners,
    beam_radius_mm: float | None,
    sheet: str | None,
    calibration: Path | None,
    save: Path | None,
    config: Path | None,
    catalog: str | None,
    out: Path | None,
    md: dict[str, str],
    emulate: bool,
) -> dict[str, Any]:
    """Mueller matrix, diattenuation, retardance, rotation and depolarization of any sample.

    It needs no thickness and no index. Give a rotation scan, or rasters at three or more angles for
    maps. Behind a generator the sample may stand still, and one raster is enough. In reflection, it
    also gives Ψ and Δ. A run keeps its matrices. Without TABLE or RUN, a polarimeter with a
    generator measures the sample in the beam.
    """
    from ...analysis import MuellerMaps, measure_mueller

    if sources and (md or emulate):
        raise click.UsageError("--md and --emulate are for measuring, so they take no TABLE or RUN")
    if not sources and (by or centre_mm or sheet):
        raise click.UsageError("--by, --centre and --sheet need a TABLE or RUN")
    run = {} if sources else _measure_at_rest(config, catalog, calibration, emulate, md)
    sources = sources or (run["uid"],)
    with open_sources(sources, config, catalog, calibration, sheet=sheet, by=by) as (scans, last):
        result = measure_mueller(scans, centre_mm=centre_mm, by=by)
        regions = regions_of(cast("MuellerMaps", result), corners, beam_radius_mm)
        if len(scans) == 1 and not isinstance(result, MuellerMaps) and (store := last.keeper()):
            uid = scans[0].attrs["uid"]
            store.add_mueller(uid, result.to_dict(), polarimeter=chosen_polarimeter())
    return report_result(result, "mueller", save, out) | report_regions(regions) | run


def _measure_at_rest(
    config: Path | None,
    catalog: str | None,
    calibration: Path | None,
    emulate: bool,
    md: dict[str, Any],
) -> dict[str, Any]:
    from ...analysis import Calibration
    from ...config import load_config

    if not ((stepped := load_config(config).stepped) and stepped.has_generator):
        raise click.UsageError(
            "give a TABLE or RUN, since only a polarimeter with a generator can measure a sample "
            "at rest; `thzpol rotation` turns it"
        )
    from bluesky.plans import count

    if calibration:
        # The run then shows and records it, and refuses another instrument's before it begins.
        md = {**md, "calibration": Calibration.load(calibration).model_dump(mode="json")}
    with open_lab(config, catalog, emulate) as lab:
        return run_plan(lab, count([lab.device("polarimeter")], md=md))


@click.command()
@click.argument("sources", nargs=-1, required=True, metavar="TABLE|RUN...")
@click.option(
    "--by", metavar="COLUMN", help="The field, such as field_t.  [default: the scan's further axis]"
)
@click.option(
    "--thickness-mm",
    type=POSITIVE,
    help="For the Verdet constant.  [default: the run's, else --config's]",
)
@click.option("--thickness-sd-mm", type=NUMBER, help="Its uncertainty.  [default: 0.005]")
@sheet_option
@polarimeter_option
@calibration_option
@optics_options
@click.option(
    "--save", type=OUTPUT_TABLE, help="Save the numbers as CSV, a row for each field and band."
)
@config_option
@catalog_option
@out_option
@reports_json
def faraday(
    sources: tuple[str, ...],
    by: str | None,
    sheet: str | None,
    calibration: Path | None,
    save: Path | None,
    config: Path | None,
    catalog: str | None,
    out: Path | None,
    **thickness: Any,
) -> dict[str, Any]:
    """Rotation and ellipticity against a magnetic field, and the Verdet constant.

    The part that is odd in the field is given apart from the even one. The sample need not turn.
    """
    from ...analysis import measure_faraday

    with open_sources(sources, config, catalog, calibration, sheet=sheet, by=by) as (scans, _):
        result = measure_faraday(scans, by, **thickness)
    return report_result(result, "faraday", save, out)


@click.command()
@source_argument
@click.option(
    "--axis-deg",
    type=NUMBER,
    help="The sample's axis with the stage at 0°.  [default: estimated from this scan]",
)
@click.option("--against", metavar="COLUMN", help="[default: the scan's axis, or else the time]")
@polarimeter_option
@calibration_option
@optics_options
@click.option(
    "--save", type=OUTPUT_TABLE, help="Save the numbers as CSV, a row for each point and band."
)
@config_option
@catalog_option
@out_option
@reports_json
def retardance(
    source: str,
    calibration: Path | None,
    save: Path | None,
    config: Path | None,
    catalog: str | None,
    out: Path | None,
    **options: Any,
) -> dict[str, Any]:
    """Retardance against time or another variable, of a sample that stands at a fixed angle."""
    from ...analysis import follow_retardance

    with open_source(source, config, catalog, calibration, by=options["against"]) as opened:
        result = follow_retardance(opened.scan, **options)
    return report_result(result, "retardance", save, out)
