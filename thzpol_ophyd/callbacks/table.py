"""A table of the polarization in each band, with a row for each point."""

import shutil

import numpy as np
from tqdm import tqdm

from .._util.arrays import Floats
from .._util.printing import print_line
from .._util.result import number_text
from ..keys import STAGE_AXES, STOKES_STREAM, ScanAxis
from ._display import Document, Point, StokesDisplay

_NUMBER_WIDTH = 5
_STAGE_WIDTH = 8
_VARIABLE_WIDTH = 11
_CELL_WIDTH = 7
# Room between two bands' matrices, and for an m00 of any size.
_MATRIX_GAP = 3
_MAX_BANDS_OF_SPECTRUM = 3
_STAGE_HEADINGS = {"angle_deg": "angle°", "x_mm": "x mm", "y_mm": "y mm"}
# An image reports its progress so many times, in place of a row for each pixel.
_PROGRESS_LINES = 10
_POINTS_PER_LINE_IF_ENDLESS = 100


class LiveStokesTable(StokesDisplay):
    """A table of DoLP and AoLP, and of S3/S0, DoP and ellipticity where S3 is measured.

    With a generator it has each band's Mueller matrix instead: m00, and the rest over m00.
    Bands that do not fit the terminal go on further lines. `!` marks a clipped point. An image
    of more than ten points prints ten lines of progress instead. A spectrum has as many as three
    bands, on one line. Where the states fix no Stokes values, these have their mean intensity.
    """

    def begin(self) -> None:
        marks = ", simulated" if self.device.simulated else ""
        if self.device.stokes_stream != STOKES_STREAM:
            marks += f", {self.device.name}"
        plan = self.start.get("plan_name", "")
        print_line(f"Scan {self.start.get('scan_id')} ({self.start['uid'][:8]}): {plan}{marks}")
        self._clipped: set[int] = set()
        is_short = 0 < (self.start.get("num_points") or 0) <= _PROGRESS_LINES
        self._shows_progress = self.is_image and not is_short
        if self._shows_progress:
            return
        axes = [_heading(axis) for axis in self.scan_axes]
        self._widths = [len(heading) for heading in axes]
        self._indent = _NUMBER_WIDTH + sum(self._widths)
        names = ["DoLP", "AoLP°", *(["S3/S0", "DoP", "ellip°"] if self.measures_s3 else [])]
        heading = "".join(name.rjust(_CELL_WIDTH) for name in names)
        if not self.device.has_stokes:
            heading = "intensity".rjust(2 * _CELL_WIDTH)
        elif self.device.has_mueller:
            heading = "m00, and mij/m00".rjust(4 * _CELL_WIDTH + _MATRIX_GAP)
        self._band_width = len(heading)
        room = shutil.get_terminal_size().columns - self._indent - 2
        self._per_line = max(room // len(heading), 1)
        self._bands = self.shown_bands(min(self._per_line, _MAX_BANDS_OF_SPECTRUM))
        frequencies_thz = np.take(self.wheel.frequencies_thz, self._bands)
        self._write("", [f"{f:g} THz".rjust(len(heading)) for f in frequencies_thz])
        headings = [heading] * min(len(self._bands), self._per_line)
        self._write("#".rjust(_NUMBER_WIDTH) + "".join(axes), headings)

    def show(self, point: Point) -> None:
        if self._shows_progress:
            self._show_progress(point)
            return
        place = "".join(
            f"{value:{width}{'.2f' if name in STAGE_AXES.values() else '.5g'}}"
            for (name, value), width in zip(point.position.items(), self._widths, strict=True)
        )
        cells, is_dark = self._polarization(point), np.isnan(point["dolp"]).all()
        if not self.device.has_stokes:
            means = point.intensity[self._bands].mean(axis=1)
            cells, is_dark = [f"{mean:{self._band_width}.4g}" for mean in means], np.False_
        elif point.mueller is not None:
            cells, is_dark = (
                [*map(self._matrix, point.mueller[self._bands])],
                np.isnan(point.mueller[:, 1]).all(),
            )
        if is_dark:
            cells[-1] += "  no light"
        if point.clipped:
            cells[-1] += " !"
        # Rows of an inner run or a second polarimeter stand among the first one's.
        if self.copy_number > 1:
            cells[-1] += f"  ({self.device.name}, scan {self.start.get('scan_id')})"
        self._write(f"{point.seq_num:{_NUMBER_WIDTH}}{place}", cells)

    def end(self, stop: Document) -> None:
        if stop["exit_status"] != "success":
            print_line(f"Scan {self.start.get('scan_id')} ended early; its points are kept.")

    def _polarization(self, point: Point) -> list[str]:
        columns = [(_share, point["dolp"]), (_angle, point["aolp_deg"])]
        if self.measures_s3:
            # DoP is NaN without light, and S3/S0 must be too.
            circular = point["s3"] / (point["s0"] + 0 * point["dop"])
            columns += [
                (_signed_share, circular),
                (_share, point["dop"]),
                (_angle, point["ellipticity_deg"]),
            ]
        return ["".join(text(values[band]) for text, values in columns) for band in self._bands]

    def _matrix(self, mueller: Floats) -> str:
        cells = [[*map(_signed_share, row)] for row in mueller]
        cells[0][0] = number_text(mueller[0, 0], "#.3g")
        return "\n".join("".join(row).rjust(self._band_width) for row in cells)

    def _show_progress(self, point: Point) -> None:
        done, total = point.seq_num, self.start.get("num_points")
        if point.clipped:
            self._clipped.add(done)
        if total:
            is_due = _PROGRESS_LINES * done // total > _PROGRESS_LINES * (done - 1) // total
        else:
            is_due = done % _POINTS_PER_LINE_IF_ENDLESS == 0
        if is_due:
            count = f"{done} of {total}" if total else f"{done}"
            clipped = f", {len(self._clipped)} clipped" if self._clipped else ""
            print_line(f"  {count} points after {tqdm.format_interval(point.time_s)}{clipped}")

    def _write(self, lead: str, cells: list[str]) -> None:
        for first in range(0, len(cells), self._per_line):
            lines = (cell.splitlines() for cell in cells[first : first + self._per_line])
            for parts in zip(*lines, strict=True):
                print_line(lead.ljust(self._indent) + "".join(parts))
                lead = ""


def _heading(axis: ScanAxis) -> str:
    if axis.name in _STAGE_HEADINGS:
        return _STAGE_HEADINGS[axis.name].rjust(_STAGE_WIDTH)
    return f"  {axis.name} {axis.unit}".rstrip().rjust(_VARIABLE_WIDTH)


def _share(value: float) -> str:
    return number_text(value, ".4f").rjust(_CELL_WIDTH)


def _signed_share(value: float) -> str:
    return number_text(value, "z.3f").rjust(_CELL_WIDTH)


def _angle(value_deg: float) -> str:
    return number_text(value_deg, "z.3f" if abs(value_deg) < 9.9995 else "z.2f").rjust(_CELL_WIDTH)
