"""A run as one page of HTML, which loads nothing and runs no script."""

from __future__ import annotations

import base64
import contextlib
import io
import json
from collections.abc import Iterator
from datetime import datetime
from typing import TYPE_CHECKING, Any

import jinja2

from ..errors import InputError
from ._journal import Journal

if TYPE_CHECKING:
    import xarray as xr
    from matplotlib.figure import Figure

    from ._store import Store

# Each has a place of its own on the page, or is too long to read.
_NOT_LISTED = {"calibration", "configuration", "grid", "hints", "setup_warnings", "time", "uid"}


def render(store: Store, parts: list[Journal]) -> str:
    """The run that was asked for comes first in `parts`."""
    journal = parts[0]
    start, added = journal.start(), store.annotations(journal.uid)
    try:
        scan = store.read(journal.uid)
    except InputError:
        scan = None
    fit, drawn = added.fit, None
    if scan is not None and scan["s0"].dims[:-1] == ("angle_deg",):
        fit, drawn = _fit_and_figure(scan, start, fit)
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader(__package__, "."), autoescape=True, trim_blocks=True
    )
    environment.filters.update(number=_number, local_time=_local_time, text=_text)
    calibration = start.get("calibration")
    return environment.get_template("report.html.jinja").render(
        run=store.summary(journal.uid),
        start=start,
        stop=journal.stop() or {},
        fit=fit,
        fit_is_stored=added.fit is not None,
        notes=added.notes,
        calibration=calibration if isinstance(calibration, dict) else None,
        metadata={key: value for key, value in start.items() if key not in _NOT_LISTED},
        other_parts=[part.uid for part in parts[1:]],
        figures=[(caption, _png(figure)) for caption, figure in _figures(scan, drawn)],
    )


def _fit_and_figure(
    scan: xr.Dataset, start: dict[str, Any], stored: dict[str, Any] | None
) -> tuple[dict[str, Any] | None, Figure | None]:
    """The stored result stands. A model is drawn only if a new fit gives that result again."""
    from ..analysis import fit_birefringence, fit_paper
    from ..plotting.fit import fit_figure

    if start.get("plan_name") != "calibration_scan":
        with contextlib.suppress(InputError):
            full, paper = fit_birefringence(scan), fit_paper(scan)
            results = [each.to_dict() for each in (full, paper)]
            if stored is None or any(_same(stored, result) for result in results):
                return stored or results[0], fit_figure(scan, full, paper)
    return stored, None


def _same(first: dict[str, Any], second: dict[str, Any]) -> bool:
    return _number(first.get("delta_n"), ".6f") == _number(second["delta_n"], ".6f")


def _figures(scan: xr.Dataset | None, fitted: Figure | None) -> Iterator[tuple[str, Figure]]:
    from ..plotting.curves import curves_figure
    from ..plotting.maps import maps_figure

    axes = () if scan is None else scan["s0"].dims[:-1]
    if fitted is not None:
        yield "Data, model and residuals", fitted
    if scan is not None and len(axes) == 1:
        yield "Intensities, DoLP and AoLP", curves_figure(scan)
    elif scan is not None and set(axes) == {"x_mm", "y_mm"}:
        yield "S0, DoLP and AoLP in each band", maps_figure(scan)


def _png(figure: Figure) -> str:
    buffer = io.BytesIO()
    figure.savefig(buffer, format="png", dpi=110)
    return base64.b64encode(buffer.getvalue()).decode()


def _number(value: Any, form: str) -> str:
    return format(value, form) if isinstance(value, int | float) else "–"


def _local_time(time_s: float) -> str:
    return f"{datetime.fromtimestamp(time_s).astimezone():%Y-%m-%d %H:%M:%S %Z}"


def _text(value: Any, indent: int | None = None) -> str:
    return value if isinstance(value, str) else json.dumps(value, indent=indent, ensure_ascii=False)
