"""`thzpol maps`: from rasters to maps of Δn, retardance and axis."""

from pathlib import Path
from typing import Any

import click

from .._optics import geometry_options, optics_options
from .._options import (
    OUTPUT_TABLE,
    catalog_option,
    centre_option,
    config_option,
    model_options,
    out_option,
)
from .._output import reports_json
from .._results import report_result
from .._source import calibration_option, open_sources, polarimeter_option, sheet_option


@click.command()
@click.argument("sources", nargs=-1, required=True, metavar="RUN...")
@centre_option
@model_options
@sheet_option
@polarimeter_option
@calibration_option
@optics_options
@geometry_options
@click.option(
    "--save", type=OUTPUT_TABLE, help="Save the maps as CSV, a row for each pixel and band."
)
@config_option
@catalog_option
@out_option
@reports_json
def maps(
    sources: tuple[str, ...],
    sheet: str | None,
    calibration: Path | None,
    save: Path | None,
    config: Path | None,
    catalog: str | None,
    out: Path | None,
    **options: Any,
) -> dict[str, Any]:
    """Δn, retardance and axis, or another model's main parameter, for each pixel of rasters."""
    from ...analysis import FittedMaps, fit_maps

    given = {name: value for name, value in options.items() if value is not None}
    with open_sources(sources, config, catalog, calibration, sheet=sheet) as (scans, _):
        found = fit_maps(scans, **given)
    return report_result(FittedMaps(found), "maps", save, out)
