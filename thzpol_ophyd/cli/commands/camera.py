"""`thzpol camera`: polarization in a raw frame of a mosaic camera."""

from functools import partial
from pathlib import Path
from typing import Any

import click

from ...errors import InputError
from .._options import FILE, NOT_NEGATIVE, NUMBER, OutputFile, config_option, out_option
from .._output import reports_json, save_figure, warn


@click.command()
@click.argument("frame", type=FILE)
@click.option(
    "--region",
    type=click.IntRange(min=0),
    nargs=4,
    metavar="X0 Y0 X1 Y1",
    help="Raw pixels, from the top left, without X1 and Y1. It grows to whole cells.",
)
@click.option(
    "--layout",
    type=NUMBER,
    nargs=4,
    metavar="A B C D",
    help="The top left cell's analyzers, row by row.  [default: the configuration's: 90 45 135 0]",
)
@click.option(
    "--bits", type=click.IntRange(1, 32), help="The sensor's depth.  [default: from the frame]"
)
@click.option(
    "--dark-level",
    type=NOT_NEGATIVE,
    default=0.0,
    help="Counts that mean no light. They are subtracted.",
)
@click.option(
    "--interpolate", is_flag=True, help="Maps with a value for each pixel, not each cell."
)
@click.option("--save", type=OutputFile(".npz"), help="Save the maps as a NumPy .npz archive.")
@config_option
@out_option
@reports_json
def camera(
    frame: Path,
    layout: tuple[float, ...] | None,
    save: Path | None,
    config: Path | None,
    out: Path | None,
    **options: Any,
) -> dict[str, Any]:
    """DoLP and AoLP of a raw mosaic frame: PNG, TIFF or .npy."""
    from ...config import load_config
    from ...files import read_frame
    from ...optics import measure_frame

    layout_deg = layout or load_config(config).devices.camera.layout_deg
    pixels = read_frame(frame)
    try:
        result = measure_frame(pixels, layout_deg, **options)
    except InputError as error:
        raise InputError(f"{frame}: {str(error).replace('region', '--region')}") from None
    print(result)
    for warning in result.warnings:
        warn(warning)
    if save:
        result.save(save)
        print(f"Saved {save}")
    if out:
        save_figure(partial(result.plot, frame.name), out, "camera")
    return result.to_dict()
