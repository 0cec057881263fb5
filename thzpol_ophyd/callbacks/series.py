"""Fits each rotation scan of a series as soon as it is complete."""

import logging
import math
from collections.abc import Callable
from typing import TYPE_CHECKING, Any

from .. import keys
from .._util.printing import print_line
from ..dataset import Recorder, scan_from_recordings, scan_positions, scan_streams, split_scans
from ..errors import InputError
from ._display import Document, Point, StokesDisplay

if TYPE_CHECKING:
    from ..analysis.series import FittedGroup, Series

_LOG = logging.getLogger(__name__)


def is_series(axes: list[keys.ScanAxis]) -> bool:
    """Whether a run with these axes turns the sample at each value of one other variable.

    Such a series is fitted while it runs. `dataset.is_series` also knows those of a sample at rest.
    """
    return len(axes) > 1 and sum(axis.name not in keys.TURNING_AXES for axis in axes) == 1


class LiveSeries(StokesDisplay):
    """A callback that prints a fit for each temperature, or other value, of a grid with the angle.

    When the run ends, even early, it prints the whole table, and calls `on_result` with the run's
    uid and the `Series`.
    """

    def __init__(
        self, options: Any = None, on_result: Callable[[str, "Series"], None] | None = None
    ) -> None:
        super().__init__(options)
        self._on_result = on_result
        self._recorders: dict[str, tuple[Document, Recorder]] = {}

    def __call__(self, name: str, document: Document) -> None:
        if name == "start":
            self._recorders[document["uid"]] = (
                document,
                Recorder(document, scan_streams(document)),
            )
        elif name == "descriptor" and document.get("name") == "primary":
            start, _ = self._recorders.get(document["run_start"], ({}, None))
            if not is_series(keys.find_axes(start, document, self.polarimeter)):
                self._recorders.pop(document["run_start"], None)
        for _, recorder in self._recorders.values():
            recorder(name, document)
        super().__call__(name, document)

    def forget(self, run: str) -> None:
        self._recorders.pop(run, None)
        super().forget(run)

    def begin(self) -> None:
        recorded = self._recorders.get(self.start["uid"])
        self._recorder = recorded[1] if recorded else None
        self._fits: dict[tuple[float, float, int], FittedGroup] = {}
        self._count = 0
        is_turning_fast = "shape" in self.start and not {*list(self.axes)[:1]} & {
            *keys.TURNING_AXES
        }
        self._sweep_length = math.prod(self.start["shape"][1:]) if is_turning_fast else None

    def show(self, point: Point) -> None:
        self._count += 1
        if self._recorder and self._sweep_length and point.seq_num % self._sweep_length == 0:
            self._fit_new_groups(is_final=False)

    def end(self, stop: Document) -> None:
        if self._recorder is None or not self._count:
            return
        try:
            series = self._whole()
        except InputError as error:
            _LOG.warning("The scan is kept, but it gives no series of fits: %s.", error)
            return
        print_line(repr(series))
        if self._on_result is not None:
            self._on_result(stop["run_start"], series)

    def take(self, run: str) -> "Series":
        """The series of an open run as it stands. Nothing more is then shown of that run."""
        shown = [each.display for key, each in self._sources.items() if key[0] == run]
        self.forget(run)
        if not shown or not isinstance(display := shown[0], LiveSeries) or not display._count:  # noqa: SLF001
            raise InputError("the run has no points with Stokes values")
        return display._whole()  # noqa: SLF001

    def _whole(self) -> "Series":
        from ..analysis.series import Series

        return Series.of(*self._fit_new_groups(is_final=True))

    def _fit_new_groups(self, is_final: bool) -> tuple[str, list["FittedGroup"]]:
        from ..analysis.series import fit_group

        assert self._recorder is not None
        scan = scan_from_recordings([self._recorder.recording()], self.device.name)
        if is_final and "reference_intensity" in scan:
            # The last reading of the empty beam changes the source's power at every point.
            self._fits = {}
        by = next(name for name in scan_positions(scan) if name not in keys.TURNING_AXES)
        fits = []
        for group in split_scans([scan], by):
            times_s = group.scan["time_s"].values
            if (key := (group.value, float(times_s.max()), len(times_s))) not in self._fits:
                self._fits[key] = fit_group(group)
                if not is_final:
                    print_line(self._fits[key].line(by))
            fits.append(self._fits[key])
        return by, fits
