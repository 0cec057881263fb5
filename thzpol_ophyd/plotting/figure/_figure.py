"""The figure that every result draws, and the arrangement of its named panels."""

import io
import math
import os
import textwrap
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Any, TypedDict

import matplotlib
import numpy as np
from matplotlib.axes import Axes
from matplotlib.backend_bases import RendererBase
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.text import Text

from ..._util.atomic import replacing
from ...errors import InputError
from ._drawn_data import drawn_data
from ._fonts import use_fonts_for_every_script
from ._text import characters_in, fit_labels, wrapped_title

FORMATS = ("png", "pdf", "svg")
WIDTH_RANGE_MM = (40.0, 500.0)
MISFIT = "MISFIT: the model does not describe the data"
NOISE_BARS = "Bars and shades are the noise only."

_MM_PER_INCH = 25.4
# At a stated width the text is 8 pt in place of 10 pt, and a panel is at least this wide.
_PRINT_SCALE = 0.8
_LEAST_PANEL_MM = 55.0
_PRINT_PANEL_SHAPE = 0.55
_LEAST_PRINT_PANEL_INCHES = 1.8
_SCREEN_DPI, _PRINT_DPI, _NOTEBOOK_DPI = 120, 600, 90
_LEAST_PRINT_ROW_INCHES = 1.0
_LEGEND_HANDLE_CHARACTERS = 7
_MARGIN_INCHES = 0.6
# Publishers refuse the Type 3 fonts that matplotlib embeds by default.
_SAVE_SETTINGS: Any = {"pdf.fonttype": 42, "svg.fonttype": "none"}

DrawPanel = Callable[[Axes], None]


class FigureOptions(TypedDict, total=False):
    """The options of every figure, and of every result's `plot`.

    `panels` names the panels to draw, in their order. A figure's `panel_names` lists them all.
    `width_mm` is the printed width, such as 85 for one column of a journal.
    """

    panels: str | Sequence[str]
    width_mm: float | None


class ResultFigure(Figure):
    """A matplotlib figure that shows itself in a notebook, and saves itself and its numbers.

    `panel_names` are the names that the option `panels` takes for this figure.
    """

    panel_names: tuple[str, ...] = ()
    is_for_print = False

    def draw(self, renderer: RendererBase) -> None:
        use_fonts_for_every_script(self)
        super().draw(renderer)

    def show(self, warn: bool = True) -> None:
        """Open the figure in a window. In a script, call `matplotlib.pyplot.show()` after this."""
        if self.canvas.manager is None:
            from matplotlib import pyplot

            # This is how pyplot is made to manage a figure that it did not make.
            pyplot.figure(FigureClass=lambda **_: self)  # type: ignore[arg-type]
        super().show(warn)

    def save(self, path: str | os.PathLike[str]) -> Path:
        """Save the figure as .png, .pdf or .svg, or the numbers that it shows as .csv.

        If that fails, an older file of that name stays as it was.
        """
        target = Path(path).expanduser()
        kind = target.suffix.lower().removeprefix(".")
        if kind not in (*FORMATS, "csv"):
            raise InputError(f"{target}: the name must end in .png, .pdf, .svg or .csv")
        target.parent.mkdir(parents=True, exist_ok=True)
        if kind == "csv":
            from ...files import write_spectra

            write_spectra(self.columns(), target)
            return target
        dpi = _SCREEN_DPI if kind == "png" and not self.is_for_print else _PRINT_DPI
        with matplotlib.rc_context(_SAVE_SETTINGS), replacing(target) as partial:
            self.savefig(partial, format=kind, dpi=dpi)
        return target

    def columns(self) -> dict[str, np.ndarray]:
        """The numbers that are drawn, as the columns of a table with a row for each point.

        They are `panel`, `series`, `x_label`, `x`, `y_label` and `y`. Error bars add their half
        lengths as `x_error` and `y_error`, and maps add `value_label` and `value`.
        """
        return drawn_data(self)

    def _repr_png_(self) -> bytes:
        picture = io.BytesIO()
        self.savefig(picture, format="png", dpi=_SCREEN_DPI if self.is_for_print else _NOTEBOOK_DPI)
        return picture.getvalue()


def chosen_panels(names: Sequence[str], options: FigureOptions) -> list[str]:
    """The panels that the options ask for, or else all of `names`."""
    for option in options.keys() - FigureOptions.__annotations__.keys():
        raise InputError(f"a figure has no option {option!r}: it takes panels and width_mm")
    asked = options.get("panels") or names
    chosen = [asked] if isinstance(asked, str) else list(dict.fromkeys(asked))
    for name in chosen:
        if name not in names:
            raise InputError(f"this figure has no panel {name!r}, but only {', '.join(names)}")
    return chosen


def new_figure(
    size_inches: tuple[float, float], width_mm: float | None = None, rows: int = 1
) -> ResultFigure:
    """An empty figure. With `width_mm`, it has that width and about the shape of `size_inches`.

    It is taller than that where its `rows` of panels would have no room for their labels.
    """
    if width_mm is None:
        return ResultFigure(figsize=size_inches, layout="constrained")
    width = _width_inches(width_mm)
    height = max(width * size_inches[1] / size_inches[0], rows * _LEAST_PRINT_ROW_INCHES)
    return _print_figure(width, height + _MARGIN_INCHES)


def panels_across(most: int, width_mm: float | None, least_mm: float = _LEAST_PANEL_MM) -> int:
    """How many of `most` panels stand side by side in a figure of this printed width."""
    if width_mm is None:
        return most
    return max(min(most, int(_width_inches(width_mm) * _MM_PER_INCH / least_mm + 1e-9)), 1)


def _print_figure(width_inches: float, height_inches: float) -> ResultFigure:
    figure = ResultFigure(figsize=(width_inches, height_inches), layout="constrained")
    figure.is_for_print = True
    return figure


def _width_inches(width_mm: float) -> float:
    least, most = WIDTH_RANGE_MM
    if not (isinstance(width_mm, int | float) and least <= width_mm <= most):
        raise InputError(f"width_mm must be from {least:g} to {most:g}, not {width_mm!r}")
    return width_mm / _MM_PER_INCH


def finish(
    figure: ResultFigure, title: str, panel_names: Sequence[str] = (), misfit: str = ""
) -> ResultFigure:
    """Give a drawn figure its title, in red with the sentence `misfit`, and its size of text."""
    figure.panel_names = tuple(panel_names)
    heading = figure.suptitle("", parse_math=False, color="C3" if misfit else None)
    if figure.is_for_print:
        heading.set_fontsize("medium")
        for text in set(figure.findobj(Text)):
            text.set_fontsize(_PRINT_SCALE * float(text.get_fontsize()))
        for line in set(figure.findobj(Line2D)):
            line.set_markersize(_PRINT_SCALE * line.get_markersize())
            line.set_linewidth(_PRINT_SCALE * line.get_linewidth())
        fit_labels(figure)
    heading.set_text("\n".join(part for part in (title, misfit) if part))
    for text in (*figure.texts, *(text for part in figure.subfigs for text in part.texts)):
        room = characters_in(figure.get_figwidth(), float(text.get_fontsize()))
        text.set_text("\n".join(wrapped_title(part, room) for part in text.get_text().split("\n")))
    return figure


def panel_figure(
    rows: Sequence[Mapping[str, DrawPanel]],
    title: str,
    options: FigureOptions,
    *,
    size_inches: tuple[float, float],
    misfit: str = "",
    annotate: Callable[[ResultFigure], None] | None = None,
) -> ResultFigure:
    """A figure of named panels, in these rows unless the options ask for other panels or a width.

    Labelled curves of panels without a legend of their own share one legend below them. A label
    that begins with an underscore only names the curve in the figure's `columns`. `annotate` adds
    to the figure once its panels are drawn.
    """
    drawers = {name: draw for row in rows for name, draw in row.items()}
    chosen, width_mm = chosen_panels(list(drawers), options), options.get("width_mm")
    grid, columns = [list(row) for row in rows if row], panels_across(max(map(len, rows)), width_mm)
    if options.get("panels") or columns < max(map(len, rows)):
        count = -(-len(chosen) // columns)
        grid = [part.tolist() for part in np.array_split(chosen, count)]
    across = max(map(len, grid))
    if width_mm is not None:
        width = _width_inches(width_mm)
        each = max(_PRINT_PANEL_SHAPE * width / across, _LEAST_PRINT_PANEL_INCHES)
        figure = _print_figure(width, len(grid) * each + _MARGIN_INCHES)
    elif options.get("panels"):
        figure = new_figure((1.0 + 4.5 * across, 0.8 + 3.4 * len(grid)))
    else:
        figure = new_figure(size_inches)
    cells = math.lcm(*map(len, grid))
    places = figure.add_gridspec(len(grid), cells)
    for index, row in enumerate(grid):
        span = cells // len(row)
        for place, name in enumerate(row):
            panel = figure.add_subplot(places[index, place * span : (place + 1) * span], label=name)
            panel.ticklabel_format(useOffset=False)
            drawers[name](panel)
    share_legend(figure)
    if annotate is not None:
        annotate(figure)
    return finish(figure, title, list(drawers), misfit)


def share_legend(figure: ResultFigure) -> None:
    """One legend below the panels, for the curves of those that have none of their own."""
    entries = {
        label: handle
        for panel in figure.axes
        if panel.get_legend() is None
        for handle, label in zip(*panel.get_legend_handles_labels(), strict=True)
    }
    if entries:
        add_legend(figure, list(entries.values()), list(entries))


def explain_bars(figure: ResultFigure, text: str = NOISE_BARS) -> None:
    """Say below the panels which part of the uncertainty their bars and shades are."""
    if not figure.legends:
        figure.legend(handles=[], loc="outside lower center", frameon=False)
    room = characters_in(figure.get_figwidth(), 10 * (_PRINT_SCALE if figure.is_for_print else 1))
    figure.legends[0].set_title(textwrap.fill(text, room))
    figure.legends[0].get_title().set_fontsize("small")


def legend_above(panel: Axes, *entries: Any, columns: int) -> None:
    """A panel's own legend, above it so that it hides no data. `entries` are as for `legend`."""
    spacing: dict[str, Any] = {"columnspacing": 0.8, "handletextpad": 0.3, "borderaxespad": 0}
    place: dict[str, Any] = {"loc": "lower center", "bbox_to_anchor": (0.5, 1), "ncols": columns}
    panel.legend(*entries, fontsize="small", frameon=False, handlelength=1.2, **place, **spacing)


def add_legend(figure: ResultFigure, handles: Sequence[Any], names: Sequence[str]) -> None:
    """A legend below the panels, in as many columns as fit. The names are drawn as they are."""
    room = characters_in(figure.get_figwidth(), 10 * (_PRINT_SCALE if figure.is_for_print else 1))
    columns = max(room // (max(map(len, names)) + _LEGEND_HANDLE_CHARACTERS), 1)
    columns = -(-len(names) // -(-len(names) // columns))
    legend = figure.legend(
        handles,
        ["name"] * len(names),
        loc="outside lower center",
        ncols=columns,
        frameon=False,
        columnspacing=1.0,
        handletextpad=0.4,
    )
    # Names are set afterwards, since a legend would drop one that starts with an underscore.
    for text, name in zip(legend.get_texts(), names, strict=True):
        text.set(text=textwrap.fill(name, room - _LEGEND_HANDLE_CHARACTERS), parse_math=False)
