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

from .._util.result import with_sd
from ..dataset import INCIDENCE, incidences_deg, scan_geometry, scan_positions
from ..errors import InputError
from ..keys import TURNING_AXES
from ._fitting import FitTask
from ._methods import Methods
from ._run import StoredRun
from .journal import with_fewer_bands
from .listing import RunDescription, fits_in

if TYPE_CHECKING:
    import xarray as xr
    from matplotlib.figure import Figure

# Each has a place of its own on the page, or is too long to read.
_NOT_LISTED = {"calibration", "configuration", "grid", "hints", "setup_warnings", "time", "uid"}
_NOT_LISTED |= {"sample", "setup_warning_codes", "thzpol"}
_MAX_BANDS = 8


def render(run: StoredRun, polarimeter: str | None = None) -> str:
    """The page of any run. One that has no polarimeter's readings gets no figures."""
    start, added = run.annotations.edited_start(run.journal.start()), run.annotations
    polarimeter = polarimeter or (added.fit or {}).get("polarimeter")
    scan: xr.Dataset | None
    try:
        scan = run.read(polarimeter=polarimeter)
        about = scan.attrs
    except InputError as error:
        scan, about = None, {**start, "read_warnings": [f"There is no figure: {error}."]}
    if scan is not None:
        added = added.of_polarimeter(scan.attrs.get("polarimeter"))
    fit, drawn = (added.fit, None) if scan is None else _fit_and_figure(run, scan, added.fit)
    warnings = [*(about.get("setup_warnings") or ()), *about.get("read_warnings", ())]
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader(__package__, "."), autoescape=True, trim_blocks=True
    )
    environment.filters.update(number=_number, local_time=_local_time, text=_text, rounded=_rounded)
    environment.globals.update(with_sd=with_sd)
    calibration, geometry = about.get("calibration"), "" if scan is None else _geometry_text(scan)
    return environment.get_template("report.html.jinja").render(
        run=run.summary,
        start=start,
        stop=run.journal.stop() or {},
        warnings=warnings,
        sample=RunDescription.of_journal(run.journal).sample(polarimeter),
        geometry=geometry,
        methods=None if scan is None else Methods(scan, start, geometry, fit, added.mueller),
        amended_sample=run.amended_sample,
        fit=with_fewer_bands(fit, _MAX_BANDS),
        fit_is_stored=fit in added.fits,
        mueller=with_fewer_bands(added.mueller, _MAX_BANDS),
        notes=added.notes,
        calibration=calibration if isinstance(calibration, dict) else None,
        metadata={key: value for key, value in start.items() if key not in _NOT_LISTED},
        other_parts=[part.uid for part in run.parts[1:]],
        figures=[(caption, _png(figure)) for caption, figure in _figures(scan, drawn)],
    )


def _geometry_text(scan: xr.Dataset) -> str:
    if not ("geometry" in scan.attrs or INCIDENCE in scan.variables):
        return ""
    angles_deg = incidences_deg(scan)
    span = " to ".join(f"{deg:g}°" for deg in sorted({angles_deg.min(), angles_deg.max()}))
    beam = "Reflected" if scan_geometry(scan).reflection else "Transmitted"
    return f"{beam} at {span} of incidence."


def _fit_and_figure(
    run: StoredRun, scan: xr.Dataset, stored: dict[str, Any] | None
) -> tuple[dict[str, Any] | None, Figure | None]:
    """The stored result stands. A model is drawn only if a new fit gives that result again."""
    is_papers = (stored or {}).get("method") == "paper"
    task = FitTask.of_run(run, scan, method="paper" if is_papers else None)
    has_fit = stored or {*TURNING_AXES} & {*scan_positions(scan)}
    if run.summary.plan != "calibration_scan" and has_fit:
        with contextlib.suppress(InputError):
            result = task.fit_as_before()
            if not task.earlier or _main_numbers(task.earlier) == _main_numbers(result.to_dict()):
                return task.earlier or result.to_dict(), result.plot()
    return task.earlier or None, None


def _main_numbers(result: dict[str, Any]) -> list[Any]:
    return [
        fit.get("headline") if fit.get("delta_n") is None else _number(fit["delta_n"], ".6f")
        for fit in fits_in(result)
    ]


def _figures(scan: xr.Dataset | None, fitted: Figure | None) -> Iterator[tuple[str, Figure]]:
    from ..plotting.curves import curves_figure
    from ..plotting.maps import is_image, maps_figure

    if fitted is not None:
        yield "Data, model and residuals", fitted
    if scan is not None and is_image(scan):
        yield "S0, DoLP and AoLP in each band", maps_figure(scan)
    elif scan is not None:
        yield "Intensities, DoLP and AoLP", curves_figure(scan)


def _png(figure: Figure) -> str:
    buffer = io.BytesIO()
    figure.savefig(buffer, format="png", dpi=110)
    return base64.b64encode(buffer.getvalue()).decode()


def _number(value: Any, form: str) -> str:
    return format(value, form) if isinstance(value, int | float) else "–"


def _rounded(value: Any) -> Any:
    """The same, with six significant digits in each number."""
    return json.loads(json.dumps(value), parse_float=lambda text: float(f"{float(text):.6g}"))


def _local_time(time_s: float) -> str:
    return f"{datetime.fromtimestamp(time_s).astimezone():%Y-%m-%d %H:%M:%S %Z}"


def _text(value: Any, indent: int | None = None) -> str:
    return value if isinstance(value, str) else json.dumps(value, indent=indent, ensure_ascii=False)
