"""What is made of a scan when it ends: its Mueller matrix and fit, or else a calibration."""

import logging
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import partial
from typing import TYPE_CHECKING, Any

from .. import keys
from .._util.printing import print_line
from ..catalog import Store
from ..dataset import (
    has_fields,
    is_series,
    moving_positions,
    scan_geometry,
    scan_positions,
    scan_states,
)
from ..errors import InputError, ThzpolError
from ..optics import Sample
from ..optics.models import ModelSetting

if TYPE_CHECKING:
    import xarray as xr

    from ..optics import AnalyzerStates

_LOG = logging.getLogger(__name__)

_OF_MODEL = {*Sample.model_fields} - {"name"}
CALIBRATING_PLANS = ("calibration_scan", "standards_scan")


def is_analysed(
    states: "AnalyzerStates", axes: Sequence[str], sample: Mapping[str, Any] | None = None
) -> bool:
    """Whether a sample's scan over these axes has a result."""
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


@dataclass
class Outcome:
    """The analysis of one run. The prompt, the queue and the commands all come here.

    `results` has whichever of `mueller`, `fit` and `calibration` were made, and `records` their
    plain data. `problems` says why any other is missing. `fault` is an error that nobody foresaw.
    """

    uid: str
    polarimeter: str
    results: dict[str, Any] = field(default_factory=dict)
    records: dict[str, dict[str, Any]] = field(default_factory=dict)
    problems: list[str] = field(default_factory=list)
    fault: BaseException | None = None
    said: list[str] = field(default_factory=list)

    def attempt(self, kind: str, make: Callable[[], Any], is_expected: bool = True) -> Any:
        """Make the result of this kind, or else note why there is none."""
        try:
            result = make()
        except ThzpolError as error:
            if is_expected:
                what = "Mueller matrix" if kind == "mueller" else kind
                self.problems.append(f"The scan is kept, but it gives no {what}: {error}.")
            return None
        self.results[kind] = result
        # A raster's maps would swell its metadata, and are quickly made again.
        if not hasattr(result, "maps"):
            self.records[kind] = result.to_dict()
        return result

    def analyse(self, scan: "xr.Dataset", thickness_advice: str, **fit_options: Any) -> None:
        """A sample's Mueller matrix, and then its fit if the scan allows one."""
        from ..analysis import MuellerMaps, fit_series, lacks_thickness, measure_mueller, refit

        turns = "angle_deg" in scan_positions(scan)
        # A sample that turns has one matrix only if the beam passes straight through it.
        has_matrix = (
            scan_geometry(scan).is_straight_through if turns else scan_states(scan).has_generator
        )
        mueller = self.attempt("mueller", partial(measure_mueller, scan), has_matrix)
        if isinstance(mueller, MuellerMaps):
            if turns and not has_fields(scan):
                self.records["mueller"] = mueller.to_dict()
        elif not (turns or _has_fit(moving_positions(scan), scan.attrs["sample"])):
            return
        elif lacks_thickness(scan):
            advice = thickness_advice.format(run=self.uid[:8])
            self.problems.append(f"There is no Δn, as the thickness is not known. {advice}")
        elif is_series(scan):
            self.attempt("fit", partial(fit_series, scan))
        else:
            self.attempt("fit", partial(refit, scan, **fit_options))

    def report(self, store: Store | None) -> None:
        """Keep the results with the run, and print them. Whatever is missing gets a warning."""
        for kind, result in self.results.items():
            if store is not None and kind == "calibration":
                store.add_calibration(result)
            elif store is not None and kind in self.records:
                add = store.add_fit if kind == "fit" else store.add_mueller
                add(self.uid, self.records[kind], polarimeter=self.polarimeter)
            print_line(str(result))
            for warning in (each for each in result.warnings if each not in self.said):
                self.said.append(warning)
                _LOG.warning("%s", warning)
        for problem in self.problems:
            _LOG.warning("%s", problem)
        if isinstance(self.fault, Exception):
            raise self.fault
