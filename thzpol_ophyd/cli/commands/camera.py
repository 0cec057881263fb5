"""`thzpol camera`: polarization in a raw frame of a mosaic camera."""

from pathlib import Path
from typing import Any

import click

from ...errors import InputError
from .._options import FILE, NOT_NEGATIVE, NUMBER, config_option, out_option
from .._output import reports_json, save_figure, warn
from .._results import number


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
@click.option("--bits", type=click.IntRange(1, 32), help="[default: from the type and the maximum]")
@click.option("--dark-level", type=NOT_NEGATIVE, default=0.0, help="Counts that mean no light.")
@click.option(
    "--interpolate", is_flag=True, help="Maps with a value for each pixel, not each cell."
)
@click.option("--save", type=FILE, help="Save the maps as a NumPy .npz archive.")
@config_option
@out_option
@reports_json
def camera(
    frame: Path,
    region: tuple[int, int, int, int] | None,
    layout: tuple[float, ...] | None,
    save: Path | None,
    config: Path | None,
    out: Path | None,
    **options: Any,
) -> dict[str, Any]:
    """DoLP and AoLP of a raw mosaic frame: PNG, TIFF or .npy."""
    import numpy as np

    from ...config import load_config
    from ...files import read_frame
    from ...optics import mosaic_mean, mosaic_polarization

    if save and save.suffix.lower() != ".npz":
        raise InputError(f"{save}: the name must end in .npz")
    layout_deg = layout or load_config(config).devices.camera.layout_deg
    pixels = read_frame(frame)
    rows, columns = pixels.shape
    x0, y0, x1, y1 = region or (0, 0, columns, rows)
    if not (x0 < x1 <= columns and y0 < y1 <= rows):
        raise InputError(
            f"--region needs X0 < X1 ≤ {columns} and Y0 < Y1 ≤ {rows}, the size of {frame}"
        )
    x0, y0, x1, y1 = x0 - x0 % 2, y0 - y0 % 2, x1 + x1 % 2, y1 + y1 % 2
    try:
        light = mosaic_polarization(pixels, layout_deg, **options)
    except InputError as error:
        raise InputError(f"{frame}: {error}") from None
    mean = mosaic_mean(pixels[y0:y1, x0:x1], layout_deg)
    size = 1 if options["interpolate"] else 2
    inside = np.s_[y0 // size : y1 // size, x0 // size : x1 // size]
    shares = {name: float(getattr(light, name)[inside].mean()) for name in ("saturated", "dark")}
    result = {name: float(getattr(mean, name)) for name in ("s0", "s1", "s2", "dolp", "aolp_deg")}
    print(f"Columns {x0} to {x1 - 1}, rows {y0} to {y1 - 1}")
    print(f"S0 {result['s0']:.6g}, S1 {result['s1']:.6g}, S2 {result['s2']:.6g}")
    print(f"DoLP {number(result['dolp'], '.4f')}, AoLP {number(result['aolp_deg'], 'z.2f')}°")
    if shares["saturated"]:
        warn(f"{shares['saturated']:.2%} of the region is saturated, which biases its mean")
    if shares["dark"]:
        warn(f"{shares['dark']:.2%} of the region is dark")
    if save:
        with save.open("wb") as file:
            np.savez(file, **vars(light))
        print(f"Saved {save}")
    if out:
        from ...plotting.frames import frame_figure

        save_figure(frame_figure(light, pixels.shape, frame.name), out, "camera")
    return {**result, **shares, "region": [x0, y0, x1, y1]}
