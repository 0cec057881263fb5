"""A table of DoLP and AoLP in each band, a row for each point."""

import shutil

from tqdm import tqdm

from ._display import Document, Point, StokesDisplay

_NUMBER_WIDTH = 5
_AXIS_WIDTH = 8
_BAND_WIDTH = 14
_AXIS_NAMES = {"angle_deg": "angle°", "x_mm": "x mm", "y_mm": "y mm"}


class LiveStokesTable(StokesDisplay):
    """Fits the terminal: bands that do not fit go on further lines. `!` marks a clipped point."""

    def begin(self) -> None:
        self._indent = _NUMBER_WIDTH + _AXIS_WIDTH * len(self.axes)
        room = shutil.get_terminal_size().columns - self._indent - 2
        self._per_line = max(room // _BAND_WIDTH, 1)
        marks = ", simulated" if self.start.get("simulated") else ""
        plan = self.start.get("plan_name", "")
        tqdm.write(f"Scan {self.start.get('scan_id')} ({self.start['uid'][:8]}): {plan}{marks}")
        self._write("", [f"{f:g} THz".rjust(_BAND_WIDTH) for f in self.wheel.frequencies_thz])
        axes = "".join(_AXIS_NAMES.get(axis, axis).rjust(_AXIS_WIDTH) for axis in self.axes)
        headings = ["   DoLP  AoLP°"] * min(len(self.wheel.bands), self._per_line)
        self._write("#".rjust(_NUMBER_WIDTH) + axes, headings)

    def show(self, point: Point) -> None:
        place = "".join(f"{value:{_AXIS_WIDTH}.2f}" for value in point.position.values())
        cells = [
            f"{dolp:7.4f}{aolp:z7.{3 if abs(aolp) < 9.9995 else 2}f}"
            for dolp, aolp in zip(point["dolp"], point["aolp_deg"], strict=True)
        ]
        if point.clipped:
            cells[-1] += " !"
        self._write(f"{point.seq_num:{_NUMBER_WIDTH}}{place}", cells)

    def end(self, stop: Document) -> None:
        if stop["exit_status"] != "success":
            tqdm.write(f"Scan {self.start.get('scan_id')} ended early; the points above are kept.")

    def _write(self, lead: str, cells: list[str]) -> None:
        for first in range(0, len(cells), self._per_line):
            left = "" if first else lead
            # Through tqdm, which keeps a progress bar below the rows.
            tqdm.write(left.ljust(self._indent) + "".join(cells[first : first + self._per_line]))
