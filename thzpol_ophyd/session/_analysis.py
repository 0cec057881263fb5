"""The analysis that follows a scan: its Mueller matrix and fit, or else a calibration."""

import logging
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import TYPE_CHECKING, Any

from .. import keys
from .._util.printing import print_line
from ..callbacks.series import LiveSeries, is_series
from ..catalog import Store
from ..dataset import (
    INCIDENCE,
    Recorder,
    has_fields,
    moving_positions,
    scan_from_recordings,
    scan_geometry,
    scan_positions,
    scan_states,
    scan_streams,
)
from ..errors import InputError, ThzpolError
from ..optics import Sample
from ..optics.models import ModelSetting

if TYPE_CHECKING:
    import xarray as xr

    from ..analysis import Calibration
    from ..optics import AnalyzerStates

_LOG = logging.getLogger(__name__)

Document = dict[str, Any]

_OF_MODEL = {*Sample.model_fields} - {"name"}
CALIBRATING_PLANS = ("calibration_scan", "standards_scan")


def is_analysed(
    states: "AnalyzerStates", axes: Sequence[str], sample: Mapping[str, Any] | None = None
) -> bool:
    """Whether a sample's scan over these axes has a result of `analyse_scan`."""
    return states.has_generator or _has_fit(axes, sample or {})


def _has_fit(axes: Sequence[str], sample: Mapping[str, Any]) -> bool:
    """Whether the sample turns, or stands still and has a model with no axis to find."""
    if {*axes} & {*keys.TURNING_AXES}:
        return True
    if len(axes) > 1 or {*axes} & {"x_mm", "y_mm"} or not isinstance(sample.get("model"), str):
        return False
    from ..analysis import load_sample_model

    try:
        described = Sample.parse({k: sample[k] for k in sample if k in _OF_MODEL}, "sample")
        return not load_sample_model(described.model)(ModelSetting(described)).has_axis
    except InputError:
        return False


def analyse_scan(
    scan: "xr.Dataset", store: Store | None, thickness_advice: str, **fit_options: Any
) -> Iterator[tuple[str, Any]]:
    """Print, keep and yield a new scan's `mueller` result, and then its `fit` if it allows one.

    The prompt and the commands both come here. Whatever cannot be had gets a warning.
    """
    from ..analysis import MuellerMaps, fit_series, lacks_thickness, measure_mueller, refit

    uid, said = scan.attrs["uid"], list(scan.attrs["setup_warnings"])
    turns = "angle_deg" in scan_positions(scan)
    try:
        mueller = measure_mueller(scan)
    except InputError as error:
        # The fit has needs of its own, so it is still tried. A sample that turns has one matrix
        # only if the beam passes straight through it.
        if scan_geometry(scan).is_straight_through if turns else scan_states(scan).has_generator:
            _LOG.warning("The scan is kept, but it gives no Mueller matrix: %s.", error)
    else:
        # A raster's maps would swell its metadata, and are quickly made again.
        are_maps = isinstance(mueller, MuellerMaps)
        if store is not None and not (are_maps and (has_fields(scan) or not turns)):
            store.add_mueller(uid, mueller.to_dict(), polarimeter=scan.attrs.get("polarimeter"))
        yield "mueller", _shown(mueller, said)
        if are_maps:
            return
    if not (turns or _has_fit(moving_positions(scan), scan.attrs["sample"])):
        return
    try:
        if lacks_thickness(scan):
            _LOG.warning("There is no Δn, as the thickness is not known. %s", thickness_advice)
            return
        fit: Any
        if not turns and {*moving_positions(scan)} - {INCIDENCE}:
            fit = store.fit_series(uid, scan=scan) if store else fit_series(scan)
        else:
            fit = store.fit(uid, scan=scan, **fit_options) if store else refit(scan, **fit_options)
    except InputError as error:
        _LOG.warning("The scan is kept, but it gives no fit: %s.", error)
    else:
        yield "fit", _shown(fit, said)


def _shown(result: Any, said: list[str]) -> Any:
    """Print the result, and those of its warnings that have not been said yet."""
    print_line(str(result))
    for warning in (each for each in result.warnings if each not in said):
        said.append(warning)
        _LOG.warning("%s", warning)
    return result


class AutomaticAnalysis:
    """A callback that analyses one polarimeter's scans as they end, and prints the results.

    A scan over the angle, the incidence or both gives one fit, and a grid with another variable
    gives a series of fits. A sample at rest is fitted if its model has no axis. Where a scan has
    Mueller matrices, it gives those too. With a `store`, the results are kept there. A scan that
    cannot be analysed gets a warning.

    Attributes
    ----------
    result
        The last scan's fit, series or calibration. Where there is no fit, its Mueller matrix.
    """

    def __init__(
        self, polarimeter: str, store: Store | None, on_calibration: Callable[["Calibration"], None]
    ) -> None:
        self.result: Any = None
        self._polarimeter = polarimeter
        self._store = store
        self._on_calibration = on_calibration
        self._series = LiveSeries(on_result=self._keep_series)
        self._series.polarimeter = polarimeter
        self._starts: dict[str, Document] = {}
        # Whether to analyse each open run. That is known once it has a point.
        self._is_wanted: dict[str, bool] = {}
        self._recorders: dict[str, Recorder] = {}

    def __call__(self, name: str, document: Document) -> None:
        if name == "start":
            self._starts[document["uid"]] = document
            if self._store is None:
                self._recorders[document["uid"]] = Recorder(document, scan_streams(document))
        elif name == "descriptor" and document.get("name") == "primary":
            self._note_primary(document)
        elif name == "stop":
            self._finish(document)
        for recorder in self._recorders.values():
            recorder(name, document)
        self._series(name, document)

    def _note_primary(self, descriptor: Document) -> None:
        uid = descriptor["run_start"]
        start = self._starts.get(uid, {})
        self._is_wanted[uid] = False
        if device := keys.find_polarimeters(start, descriptor).get(self._polarimeter):
            axes = keys.find_axes(start, descriptor, self._polarimeter)
            has_result = is_analysed(device.states, [axis.name for axis in axes], device.sample)
            if has_result:
                self.result = None
            if (has_result and not is_series(axes)) or start.get("plan_name") in CALIBRATING_PLANS:
                self._is_wanted[uid] = True
                return
        self._recorders.pop(uid, None)

    def _finish(self, stop: Document) -> None:
        uid = stop["run_start"]
        start, recorder = self._starts.pop(uid, {}), self._recorders.pop(uid, None)
        has_failed = stop["exit_status"] != "success"
        # A scan that fails before its first point must not leave an earlier one's result either.
        may_be_ours = self._polarimeter in start.get("detectors", [self._polarimeter])
        if not self._is_wanted.pop(uid, has_failed and may_be_ours):
            return
        self.result = None
        if has_failed:
            return
        plan = start.get("plan_name")
        try:
            scan = self._scan(uid, recorder)
            if plan in CALIBRATING_PLANS:
                calibration = self._calibrate(uid, scan, is_standards=plan == "standards_scan")
                self.result = _shown(calibration, list(scan.attrs["setup_warnings"]))
                return
            advice = "Call `lab.refit(thickness_mm=...)`." if self._store else "State it."
            for _, result in analyse_scan(scan, self._store, advice):
                self.result = result
        except ThzpolError as error:
            what = "calibration" if plan in CALIBRATING_PLANS else "result"
            _LOG.warning("The scan is kept, but it gives no %s: %s.", what, error)

    def _scan(self, uid: str, recorder: Recorder | None) -> Any:
        from ..analysis import scan_calibration, with_stokes

        if self._store is not None:
            return self._store.read(uid, polarimeter=self._polarimeter)
        assert recorder is not None
        scan = scan_from_recordings([recorder.recording()], self._polarimeter)
        return with_stokes(scan, scan_calibration(scan))

    def _calibrate(self, uid: str, scan: Any, is_standards: bool) -> "Calibration":
        from ..analysis import calibrate, calibrate_passbands

        if self._store is not None and not is_standards:
            calibration = self._store.calibrate(uid, polarimeter=self._polarimeter)
        else:
            calibration = calibrate_passbands(scan) if is_standards else calibrate(scan)
            if self._store is not None:
                self._store.add_calibration(calibration)
        self._on_calibration(calibration)
        return calibration

    def _keep_series(self, uid: str, series: Any) -> None:
        self.result = series
        if self._store is not None:
            self._store.add_fit(uid, series.to_dict(), polarimeter=self._polarimeter)
