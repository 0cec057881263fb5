"""The numbers behind a figure, read from the figure itself so that the two cannot differ."""

import re
from collections.abc import Iterator
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import FillBetweenPolyCollection, PathCollection, QuadMesh
from matplotlib.container import BarContainer, ErrorbarContainer
from matplotlib.figure import Figure

_TEXT_COLUMNS = ("panel", "series", "x_label", "y_label", "value_label")
_ORDER = ("panel", "series", "x_label", "x", "x_error", "y_label", "y", "y_error")
_AUTOMATIC_LABEL = re.compile(r"_(child\d+|container\d+|nolegend_)")

Numbers = dict[str, Any]


def drawn_data(figure: Figure) -> dict[str, np.ndarray]:
    """The columns that `ResultFigure.columns` describes."""
    parts = []
    panels = [panel for panel in figure.axes if panel.get_label() != "<colorbar>"]
    for number, panel in enumerate(panels, 1):
        about = {
            "panel": panel.get_label() or f"{number} {panel.get_title()}".strip(),
            "x_label": _shared_label(panel, "x"),
            "y_label": _shared_label(panel, "y"),
        }
        for index, (label, numbers) in enumerate((*_curves(panel), *_maps(panel)), 1):
            name = f"curve {index}" if _AUTOMATIC_LABEL.fullmatch(label) else label.lstrip("_")
            arrays = {key: _floats(values) for key, values in numbers.items()}
            is_drawn = np.isfinite(arrays["x"]) & np.isfinite(arrays["y"])
            texts = {**about, "series": name}
            if "value" in arrays:
                texts |= {"series": panel.get_title(), "value_label": name}
            parts.append(
                {key: np.full(is_drawn.sum(), text, object) for key, text in texts.items()}
                | {key: values[is_drawn] for key, values in arrays.items()}
            )
    columns = {}
    for key in (*_ORDER, "value_label", "value"):
        if key in ("panel", "x", "y") or any(key in part for part in parts):
            blank = np.array("", object) if key in _TEXT_COLUMNS else np.array(np.nan)
            filled = [part.get(key, np.full(len(part["x"]), blank)) for part in parts]
            columns[key] = np.concatenate(filled or [[]])
    return columns


def _floats(values: Any) -> np.ndarray:
    return np.ma.filled(np.ma.asarray(values, dtype=float), np.nan).ravel()


def _shared_label(panel: Axes, axis: str) -> str:
    """An axis's label, which may stand only at a panel that shares the axis."""
    group = panel.get_shared_x_axes() if axis == "x" else panel.get_shared_y_axes()
    labels = (getattr(each, f"get_{axis}label")() for each in (panel, *group.get_siblings(panel)))
    return str(next(filter(None, labels), "")).replace("\n", " ")


def _curves(panel: Axes) -> Iterator[tuple[str, Numbers]]:
    taken: set[Any] = set()
    for container in panel.containers:
        taken.update(container.get_children())
        if isinstance(container, ErrorbarContainer):
            yield str(container.get_label()), _error_bars(container)
        elif isinstance(container, BarContainer):
            x = [bar.get_x() + bar.get_width() / 2 for bar in container]
            yield str(container.get_label()), {"x": x, "y": container.datavalues}
    for line in panel.lines:
        # A line across the whole panel is a guide, and has no points.
        if line not in taken and line.get_transform() == panel.transData:
            x, y = np.asarray(line.get_xydata()).T
            yield str(line.get_label()), {"x": x, "y": y}
    for shade in panel.collections:
        if isinstance(shade, FillBetweenPolyCollection):
            for path in shade.get_paths():
                corners = np.asarray(path.vertices)
                # The outline runs along the lower edge, and back along the upper one.
                count = (len(corners) - 3) // 2
                (x, low), high = corners[1 : count + 1].T, corners[-2 : count + 1 : -1, 1]
                numbers = {"x": x, "y": (low + high) / 2, "y_error": np.abs(high - low) / 2}
                yield str(shade.get_label()), numbers


def _error_bars(container: ErrorbarContainer) -> Numbers:
    line, _, bars = container.lines
    x, y = np.asarray(line.get_xydata()).T
    numbers = {"x": x, "y": y}
    has_bars = {"x_error": container.has_xerr, "y_error": container.has_yerr}
    names = [name for name in has_bars if has_bars[name]]
    for name, collection in zip(names, bars, strict=True):
        ends = np.reshape([_floats(path.vertices) for path in collection.get_paths()], (-1, 2, 2))
        numbers[name] = np.ptp(ends[..., int(name == "y_error")], axis=1) / 2
    return numbers


def _maps(panel: Axes) -> Iterator[tuple[str, Numbers]]:
    for image in panel.images:
        values: Any = np.ma.asarray(image.get_array())
        left, right, bottom, top = image.get_extent()
        first, last = (bottom, top) if image.origin == "lower" else (top, bottom)
        x, y = np.meshgrid(
            np.linspace(left, right, 2 * values.shape[1] + 1)[1::2],
            np.linspace(first, last, 2 * values.shape[0] + 1)[1::2],
        )
        yield str(image.get_label()), {"x": x, "y": y, "value": values}
    for each in panel.collections:
        if isinstance(each, QuadMesh):
            corners = np.asarray(each.get_coordinates())
            places = (corners[1:, 1:] + corners[:-1, :-1]) / 2
        elif isinstance(each, PathCollection):
            places = np.asarray(each.get_offsets())
        else:
            continue
        numbers = {"x": places[..., 0], "y": places[..., 1], "value": each.get_array()}
        yield str(each.get_label()), numbers
