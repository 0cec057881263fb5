"""The mean polarization of a region in a camera's frame, with its maps and warnings."""

import math
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from .._util.atomic import replacing
from .._util.plain import with_codes
from .._util.result import Result, Table
from ..errors import InputError, Notice
from ._mosaic import SONY_LAYOUT_DEG, MosaicPolarization, mosaic_mean, mosaic_polarization
from ._stokes import Polarization

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@dataclass(frozen=True, repr=False)
class FrameResult(Result):
    """The `mean` polarization of a region of a frame, and the `maps` of the whole frame.

    `region` is (x0, y0, x1, y1) in raw pixels. `saturated` and `dark` are shares of it.
    """

    mean: Polarization
    maps: MosaicPolarization
    frame_shape: tuple[int, ...]
    region: tuple[int, int, int, int]
    layout_deg: list[list[float]]
    dark_level: float
    saturated: float
    dark: float

    @property
    def warnings(self) -> tuple[str, ...]:  # type: ignore[override]
        warnings = []
        if self.saturated:
            warnings.append(
                Notice(
                    "clipped",
                    f"{100 * self.saturated:.3g}% of the region is saturated, which biases its "
                    "mean. Shorten the exposure, or choose another region.",
                )
            )
        if self.dark:
            warnings.append(
                Notice(
                    "dark_pixels",
                    f"{100 * self.dark:.3g}% of the region is dark, and has no DoLP or AoLP. Check "
                    "the exposure and the dark level.",
                )
            )
        return tuple(warnings)

    def to_dict(self) -> dict[str, Any]:
        names = ("s0", "s1", "s2", "dolp", "aolp_deg")
        return {
            **{name: float(getattr(self.mean, name)) for name in names},
            "saturated": self.saturated,
            "dark": self.dark,
            "region": list(self.region),
            "layout_deg": self.layout_deg,
            "dark_level": self.dark_level,
            **with_codes({"warnings": list(self.warnings)}),
        }

    def save(self, path: str | Path) -> None:
        """Save the maps as a NumPy .npz archive. If that fails, an older file stays as it was."""
        path = Path(path)
        if path.suffix.lower() != ".npz":
            raise InputError(f"{path}: the name must end in .npz")
        with replacing(path) as partial, partial.open("wb") as file:
            np.savez(file, **vars(self.maps))

    def plot(self, title: str = "", **options: Any) -> "Figure":
        """Maps of S0, DoLP and AoLP."""
        from ..plotting.frames import frame_figure

        return frame_figure(self.maps, self.frame_shape, title, **options)

    def summary(self) -> list[str | Table]:
        (x0, y0, x1, y1), mean = self.region, self.to_dict()
        upper, lower = (" ".join(f"{angle:g}°" for angle in row) for row in self.layout_deg)
        polarized = f"DoLP {mean['dolp']:.4f}, AoLP {mean['aolp_deg']:z.2f}°"
        return [
            f"Columns {x0} to {x1 - 1}, rows {y0} to {y1 - 1}",
            f"Layout {upper} over {lower}, dark level {self.dark_level:g}",
            f"S0 {mean['s0']:.6g}, S1 {mean['s1']:.6g}, S2 {mean['s2']:.6g}",
            polarized if math.isfinite(mean["dolp"]) else "DoLP -, AoLP -",
        ]


def measure_frame(
    frame: ArrayLike,
    layout_deg: ArrayLike = SONY_LAYOUT_DEG,
    *,
    region: tuple[int, int, int, int] | None = None,
    interpolate: bool = False,
    bits: int | None = None,
    dark_level: float = 0.0,
) -> FrameResult:
    """Measure the mean polarization of a region in a raw frame, and map the whole frame.

    Parameters
    ----------
    frame, layout_deg, interpolate, bits, dark_level
        As for `mosaic_polarization`.
    region
        (x0, y0, x1, y1) in raw pixels from the top left, without x1 and y1. It grows to whole
        cells. The default is the whole frame.

    Returns
    -------
    A result, which prints as text and has `warnings`, `to_dict()`, `save()` and `plot()`.

    Examples
    --------
    >>> measure_frame([[300, 400], [400, 500]], dark_level=200)
    Columns 0 to 1, rows 0 to 1
    Layout 90° 45° over 135° 0°, dark level 200
    S0 400, S1 200, S2 0
    DoLP 0.5000, AoLP 0.00°
    """
    pixels = np.asarray(frame)
    maps = mosaic_polarization(
        pixels, layout_deg, interpolate=interpolate, bits=bits, dark_level=dark_level
    )
    rows, columns = pixels.shape
    x0, y0, x1, y1 = region or (0, 0, columns, rows)
    if not (0 <= x0 < x1 <= columns and 0 <= y0 < y1 <= rows):
        raise InputError(
            f"region needs X0 < X1 ≤ {columns} and Y0 < Y1 ≤ {rows}, the size of the frame"
        )
    x0, y0, x1, y1 = x0 - x0 % 2, y0 - y0 % 2, x1 + x1 % 2, y1 + y1 % 2
    size = 1 if interpolate else 2
    inside = np.s_[y0 // size : y1 // size, x0 // size : x1 // size]
    return FrameResult(
        mean=mosaic_mean(pixels[y0:y1, x0:x1], layout_deg, dark_level=dark_level),
        maps=maps,
        frame_shape=pixels.shape,
        region=(x0, y0, x1, y1),
        layout_deg=np.asarray(layout_deg, float).reshape(2, 2).tolist(),
        dark_level=dark_level,
        saturated=float(maps.saturated[inside].mean()),
        dark=float(maps.dark[inside].mean()),
    )
