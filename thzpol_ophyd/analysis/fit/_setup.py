"""What a fit knows before any reading, and the sample under each set of assumptions."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property

import xarray as xr

from ...dataset import scan_geometry, scan_states
from ...optics import AnalyzerStates, Sample
from ...optics.models import ModelSetting, SampleModel
from ..instrument import Calibration, KnownResponse, MeasuredPassbands, response_of, with_bandwidth
from ._described_sample import recorded_model
from ._modelled_sample import ModelledSample
from ._oblique_sample import ObliqueSample

# The chance of assumptions that few samples need. It counts for what two standard deviations do.
UNUSUAL = 0.05


@dataclass(frozen=True)
class Assumptions:
    """A set of priors for the sample and the passbands, and its `chance` before any data.

    By default all that was stated varies within its prior. With `is_exact` it is fixed, and with
    `is_wide` it has the wider priors that the model offers. The groups in `free` are measured.
    `is_idealized` takes away the sample's surfaces and the bands' widths, as the paper does. Of
    fields or of an oblique sample it takes away only the echoes, as a gate or a tilt does.
    """

    is_exact: bool = False
    is_wide: bool = False
    is_idealized: bool = False
    free: tuple[str, ...] = ()
    chance: float = field(default=1.0, compare=False)

    @property
    def is_unusual(self) -> bool:
        return self.chance <= UNUSUAL

    def doubting(self, cause: str) -> "Assumptions":
        """These assumptions, but with one more stated value measured. Few are wrong."""
        return replace(
            self, is_exact=False, is_wide=False, free=(*self.free, cause), chance=UNUSUAL
        )

    @property
    def doubted(self) -> str:
        """The stated value that `doubting` freed."""
        return self.free[-1]


@dataclass(frozen=True)
class Setup:
    """A scan, the instrument that took it, and the sample as it is described.

    `is_as_described` says that the user has neither freed a value nor changed the passbands.
    """

    scan: xr.Dataset = field(repr=False)
    response: KnownResponse
    setting: ModelSetting
    measured_passbands: MeasuredPassbands | None
    is_as_described: bool
    samples: dict[Assumptions, ModelledSample] = field(repr=False)

    @cached_property
    def model(self) -> SampleModel:
        return recorded_model(self.setting.sample)(self.setting)

    @property
    def may_idealize(self) -> bool:
        return self.is_as_described and self.model.may_lack_echoes

    @property
    def may_lose_echoes(self) -> bool:
        """Whether a gate or a tilt may well keep the echoes from the detector."""
        return self.setting.coherent or self.setting.is_oblique

    def changed(self, **changes: Mapping[str, object]) -> "Setup":
        """The setup with these changes to its setting's `sample` or `geometry`."""
        own = {k: getattr(self.setting, k).model_copy(update=each) for k, each in changes.items()}
        return replace(self, setting=replace(self.setting, **own), samples={})

    def modelled(self, assumptions: Assumptions) -> ModelledSample:
        if assumptions in self.samples:
            return self.samples[assumptions]
        described, states, wider = self.setting.sample, self.response.states, {}
        if assumptions.is_wide:
            offered = self.modelled(replace(assumptions, is_wide=False)).parameters
            wider = {f"{p.name}_sd": p.retry_sd for p in offered if p.is_nuisance and p.retry_sd}
        free = (*described.free, *assumptions.free)
        changes = {"free": free, "parameters": wider | described.parameters}
        setting = replace(self.setting, sample=described.model_copy(update=changes))
        setting = replace(setting, echoes=False) if assumptions.is_idealized else setting
        is_papers = assumptions.is_idealized and not setting.is_oblique
        states = with_bandwidth(states, 0.0) if is_papers else states
        measured = None if is_papers else self.measured_passbands
        sample = modelled_sample(setting, states, measured, is_exact=assumptions.is_exact)
        return self.samples.setdefault(assumptions, sample)


def modelled_sample(
    setting: ModelSetting,
    states: AnalyzerStates,
    measured: MeasuredPassbands | None,
    *,
    is_exact: bool,
) -> ModelledSample:
    kind = ObliqueSample if setting.is_oblique else ModelledSample
    return kind(setting, states, measured, is_exact=is_exact)


def setup_of(
    scan: xr.Dataset,
    sample: Sample,
    calibration: Calibration | None,
    bandwidth: float | None,
    echoes: bool,
    max_delta_n: float | None,
) -> Setup:
    """The options are those of `fit_birefringence`."""
    states = scan_states(scan)
    states = states if bandwidth is None else with_bandwidth(states, bandwidth)
    response = response_of(states, calibration)
    centres_thz = tuple(band.centre_thz for band in states.passbands)
    options = echoes, max_delta_n, response.shows_handedness, states.coherent
    setting = ModelSetting(sample, centres_thz, *options, scan_geometry(scan))
    measured = calibration.passbands if calibration and bandwidth is None else None
    return Setup(scan, response, setting, measured, bandwidth is None and not sample.free, {})
