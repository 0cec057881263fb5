"""A rotation scan that goes on until Δn is known well enough."""

import logging
from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np
from bluesky import preprocessors as bpp
from bluesky.protocols import Movable, Readable
from bluesky.utils import MsgGenerator

from thzpol_ophyd.dataset import Recorder, scan_from_recordings, scan_streams
from thzpol_ophyd.devices import PolarimeterDevice
from thzpol_ophyd.devices.stepped import Duration
from thzpol_ophyd.errors import InputError
from thzpol_ophyd.keys import attached_entries

from ._arguments import check_number
from ._duration import say_duration, scan_duration
from ._rotation import checked_rotation
from .stubs import Metadata, measure_at, scan_metadata, staged_run

if TYPE_CHECKING:
    from thzpol_ophyd.analysis import Fit

_LOG = logging.getLogger("thzpol_ophyd.plans")

# Enough to find the axis, and to tell the solutions apart.
_FIRST_ANGLES = 7
# Each round adds half of what seems to be lacking, up to this share: few fits, and no overshoot.
_MAX_BATCH_SHARE = 0.5


def adaptive_rotation_scan(
    detectors: Sequence[Readable],  # type: ignore[type-arg]
    motor: Movable,  # type: ignore[type-arg]
    target_sd: float,
    time_limit_s: float = 600.0,
    *,
    start: float = 0.0,
    stop: float = 180.0,
    md: Metadata | None = None,
) -> MsgGenerator[str]:
    """Measure at the most informative angles, until Δn has an uncertainty or time is up.

    Parameters
    ----------
    detectors
        Such as `[polarimeter]`.
    motor
        The rotation stage.
    target_sd
        The statistical uncertainty of Δn to reach, the calibration's share included.
    time_limit_s
        No new point begins after this, once the first seven are measured.
    start, stop
        The range of angles, in degrees.
    md
        Metadata, which wins over the plan's own.
    """
    from thzpol_ophyd.analysis import fit_birefringence, informative_angles

    checked = yield from checked_rotation(detectors, motor, start, stop, _FIRST_ANGLES + 1)
    # Without the last, which half a turn on would repeat the first.
    first_deg = checked.angles_deg[:-1]
    polarimeter = next((each for each in detectors if isinstance(each, PolarimeterDevice)), None)
    if polarimeter is None:
        raise InputError("an adaptive scan needs the polarimeter among its detectors")
    check_number("target_sd", target_sd, positive=True)
    check_number("time_limit_s", time_limit_s, positive=True)
    arguments = {"target_sd": target_sd, "time_limit_s": time_limit_s, "start": start, "stop": stop}
    ours = scan_metadata("adaptive_rotation_scan", detectors, {"angle_deg": motor}, None, arguments)
    starts: list[Metadata] = []
    recorders: list[Recorder] = []

    def record(name: str, document: Metadata) -> None:
        if name == "start" and not recorders:
            starts.append(document)
            recorders.append(Recorder(document, scan_streams(document)))
        recorders[0](name, document)

    def body() -> MsgGenerator[None]:
        # The sample is known once the run is open. A dry run opens none.
        for opened in starts:
            _check_sample(attached_entries(opened).get(polarimeter.name, opened).get("sample"))
        began_s = polarimeter.clock.now_s()
        angles_deg, fit, measured = first_deg, None, 0
        while True:
            for angle_deg in angles_deg:
                if fit and polarimeter.clock.now_s() - began_s > time_limit_s:
                    _LOG.warning(
                        "The time is up, with a statistical ± of Δn of %.1e. Raise time_limit_s.",
                        fit.delta_n_sd,
                    )
                    return
                yield from measure_at(detectors, {motor: angle_deg})
                measured += 1
            if not recorders:
                # A dry run, which measures nothing.
                return
            scan = scan_from_recordings([recorders[0].recording()], polarimeter.name)
            fit = fit_birefringence(scan, start=fit)
            if _is_finished(fit, target_sd):
                return
            lacking = np.nan_to_num((fit.delta_n_sd / target_sd) ** 2 - 1, nan=1.0)
            count = max(int(measured * np.clip(lacking / 2, 0, _MAX_BATCH_SHARE)), 1)
            last_deg, angles_deg = angle_deg, informative_angles(scan, fit, count, (start, stop))
            if abs(angles_deg[-1] - last_deg) < abs(angles_deg[0] - last_deg):
                angles_deg.reverse()

    def longest() -> Duration:
        first = scan_duration(detectors, len(first_deg), {motor: first_deg})
        return first if first.seconds > time_limit_s else Duration(time_limit_s)

    yield from say_duration(longest, "up to about")
    uid: str = yield from bpp.subs_wrapper(
        staged_run([*detectors, motor], body(), ours, md), record
    )
    return uid


def _check_sample(sample: object) -> None:
    import xarray as xr

    from thzpol_ophyd.analysis import lacks_thickness

    if lacks_thickness(xr.Dataset(attrs={"sample": sample if isinstance(sample, dict) else {}})):
        raise InputError(
            "the sample's thickness is not known, and an adaptive scan fits Δn as it goes: give "
            "thickness_mm in the metadata `sample`, or under [sample]"
        )


def _is_finished(fit: "Fit", target_sd: float) -> bool:
    if fit.delta_n_upper_bound is not None:
        return fit.delta_n_upper_bound <= 2 * target_sd
    if not np.isfinite(fit.delta_n_sd):
        _LOG.warning("No angle shows this sample's Δn, so the scan ends. Check the sample.")
        return True
    if fit.delta_n_sd <= target_sd:
        return True
    others = dict(fit.statistical)
    floor = others.pop("calibration", 0.0)
    if floor > target_sd and np.hypot.reduce(list(others.values())) < floor / 3:
        _LOG.warning("The calibration alone leaves ± %.1e. Make one with more turns.", floor)
        return True
    return False
