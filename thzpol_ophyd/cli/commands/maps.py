"""`thzpol maps`: from rasters to maps of Δn, retardance and axis."""

from pathlib import Path
from typing import Any

import click

from .._options import FILE, NUMBER, catalog_option, config_option, model_options, out_option
from .._output import reports_json, save_figure, warn
from .._source import calibration_option, open_source, with_sample


@click.command()
@click.argument("sources", nargs=-1, required=True, metavar="RUN...")
@click.option(
    "--centre",
    "centre_mm",
    type=NUMBER,
    nargs=2,
    metavar="X Y",
    help="The stage position on the axis of rotation.  [default: found from the images]",
)
@model_options
@calibration_option
@click.option("--save", type=FILE, help="Save the maps as CSV, a row for each pixel and band.")
@config_option
@catalog_option
@out_option
@reports_json
def maps(
    sources: tuple[str, ...],
    no_echoes: bool,
    calibration: Path | None,
    save: Path | None,
    config: Path | None,
    catalog: str | None,
    out: Path | None,
    **options: Any,
) -> dict[str, Any]:
    """Δn, retardance and axis for each pixel, from rasters at one or more angles."""
    import numpy as np

    from ...analysis import fit_maps
    from ...files import write_spectra

    scans = []
    for source in sources:
        with open_source(source, config, catalog, calibration) as opened:
            scans.append(opened.scan)
    scans[0], notes = with_sample(scans[0], config, echoes=not no_echoes, **options)
    found = fit_maps(scans, echoes=not no_echoes, **options)
    counts = np.bincount(found["mask"].values.ravel(), minlength=len(found.mask_reasons))
    pixels = dict(zip(found.mask_reasons, counts.tolist(), strict=True))
    print(f"Pixels: {', '.join(f'{count} {why}' for why, count in pixels.items() if count)}")
    if len(scans) > 1:
        print("Centre of rotation: x = {:z.2f} mm, y = {:z.2f} mm".format(*found.centre_mm))
    if counts[0]:
        low, middle, high = np.nanpercentile(found["delta_n"], [5, 50, 95])
        print(
            f"Δn: median {middle:.5f}, 90% from {low:.5f} to {high:.5f}, each ± "
            f"{np.nanmedian(found['delta_n_sd']):.1e}{', SIMULATED data' * found.simulated}"
        )
    warnings = [*notes, *found.warnings]
    for warning in warnings:
        warn(warning)
    if save:
        table = found.to_dataframe(dim_order=found["retardance_deg"].dims).reset_index()
        write_spectra({str(name): table[name].to_numpy(float) for name in table}, save)
        print(f"Saved {save}")
    if out:
        from ...plotting.material import material_maps_figure

        save_figure(material_maps_figure(found), out, "maps")
    arrays = {str(name): each.values for name, each in found.variables.items()}
    return {**arrays, **found.attrs, "pixels": pixels, "warnings": warnings}
