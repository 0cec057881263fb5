"""`thzpol maps`: from rasters to maps of Δn, retardance and axis."""

from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from .._optics import geometry_options, optics_options
from .._options import (
    NUMBER,
    OUTPUT_TABLE,
    POSITIVE,
    catalog_option,
    centre_option,
    config_option,
    model_options,
    out_option,
)
from .._output import reports_json, warn
from .._results import report_result
from .._source import calibration_option, open_sources, polarimeter_option, sheet_option

if TYPE_CHECKING:
    import xarray as xr

    from ...analysis import MuellerMaps
    from ...analysis.maps import Region

Corners = Sequence[tuple[float, float, float, float]]

region_option = click.option(
    "--region",
    "corners",
    type=NUMBER,
    nargs=4,
    multiple=True,
    metavar="X0 Y0 X1 Y1",
    help="Also give the means between these corners of the maps, in mm. It may be repeated.",
)
beam_radius_option = click.option(
    "--beam-radius-mm", type=POSITIVE, help="For --region, at 1/e².  [default: two wavelengths]"
)


def regions_of(
    found: "xr.Dataset | MuellerMaps", corners: Corners, beam_radius_mm: float | None
) -> list["Region"]:
    """The means over each region. One that has no pixel is refused before anything is printed."""
    from ...analysis.maps import measure_region

    return [
        measure_region(found, (x0, x1), (y0, y1), beam_radius_mm=beam_radius_mm)
        for x0, y0, x1, y1 in corners
    ]


def report_regions(regions: list["Region"]) -> dict[str, Any]:
    """Print the regions, and return them for the JSON."""
    for region in regions:
        print(region)
        for warning in region.warnings:
            warn(warning)
    return {"regions": [region.to_dict() for region in regions]} if regions else {}


@click.command()
@click.argument("sources", nargs=-1, required=True, metavar="RUN...")
@centre_option
@region_option
@beam_radius_option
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
    corners: Corners,
    beam_radius_mm: float | None,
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
    regions = regions_of(found, corners, beam_radius_mm)
    return report_result(FittedMaps(found), "maps", save, out) | report_regions(regions)
