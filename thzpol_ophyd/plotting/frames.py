"""S0, DoLP and AoLP of a camera's frame, as in Fig 6b and A3 of the paper."""

import numpy as np
from matplotlib.figure import Figure

from ..optics import MosaicPolarization
from .maps import draw_map, show_angles, show_values

SIZE_INCHES = (14.0, 4.0)
# More would not show on a screen.
_MAX_COLUMNS = 650


class FrameView:
    """Over the raw frame's pixels, with row 0 on top. Dark and saturated places are grey."""

    def __init__(self, figure: Figure, frame_shape: tuple[int, ...]) -> None:
        rows, columns = frame_shape
        self._images = []
        titles = (("S0 (counts)", "gray"), ("DoLP", "viridis"), ("AoLP (°)", "twilight"))
        for panel, (title, colours) in zip(figure.subplots(1, 3), titles, strict=True):
            # Two places on each axis are enough to span the frame.
            quarters = np.array([0.25, 0.75])
            self._images.append(draw_map(panel, quarters * columns, quarters * rows, colours))
            panel.set(title=title, xlabel="column", ylabel="row")
            panel.invert_yaxis()
            figure.colorbar(self._images[-1], ax=panel, format="%.4g")

    def show(self, light: MosaicPolarization) -> None:
        every = -(-light.s0.shape[1] // _MAX_COLUMNS)
        s0, dolp, aolp_deg, saturated = (
            each[::every, ::every].astype(np.float64)
            for each in (light.s0, light.dolp, light.aolp_deg, light.saturated)
        )
        show_values(self._images[0], s0, 0.05 * s0.max() or 1.0)
        show_values(self._images[1], np.where(saturated, np.nan, dolp), 0.02)
        show_angles(self._images[2], np.where(saturated, np.nan, aolp_deg))


def frame_figure(light: MosaicPolarization, frame_shape: tuple[int, ...], title: str) -> Figure:
    figure = Figure(figsize=SIZE_INCHES, layout="constrained")
    FrameView(figure, frame_shape).show(light)
    figure.suptitle(title, parse_math=False)
    return figure
