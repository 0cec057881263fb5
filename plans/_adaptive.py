"""A rotation scan that goes on until Δn is known well enough."""

import logging
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
from bluesky import preprocessors as bpp
from bluesky.protocols import Movable, Readable
from bluesky.utils import MsgGenerator

from thzpol_ophyd.devices import Polarimeter
from thzpol_ophyd.errors import InputError

from ._arguments import axis_positions, check_detectors, check_number
from ._steps import Metadata, measure_at, run, scan_metadata

if TYPE_CHECKING:
    import xarray as xr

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

    check_detectors(detectors)
    polarimeter = next((each for each in detectors if isinstance(each, Polarimeter)), None)
    if polarimeter is None:
        raise InputError("an adaptive scan needs the polarimeter among its detectors")
    check_number("target_sd", target_sd, positive=True)
    check_number("time_limit_s", time_limit_s, positive=True)
    # Without the last, which half a turn on would repeat the first.
    first_deg = axis_positions(motor, start, stop, _FIRST_ANGLES + 1)[:-1]
    arguments = {"target_sd": target_sd, "time_limit_s": time_limit_s, "start": start, "stop": stop}
    ours = scan_metadata("adaptive_rotation_scan", detectors, {"angle_deg": motor}, None, arguments)
    started: Metadata = {}

    def body() -> MsgGenerator[None]:
        began_s = polarimeter.clock.now_s()
        points: list[tuple[float, float, Any]] = []
        angles_deg, fit = first_deg, None
        while True:
            for angle_deg in angles_deg:
                if fit and polarimeter.clock.now_s() - began_s > time_limit_s:
                    _LOG.warning("time is up, with Δn known to ± %.1e", fit.delta_n_sd)
                    return
                yield from measure_at(detectors, {motor: angle_deg})
                points.append((angle_deg, polarimeter.clock.now_s() - began_s, polarimeter.latest))
            if not started:
                # A dry run, which measures nothing.
                return
            scan = _scan_of(points, polarimeter, started)
            fit = fit_birefringence(scan, start=fit)
            if _is_finished(fit, target_sd):
                return
            lacking = np.nan_to_num((fit.delta_n_sd / target_sd) ** 2 - 1, nan=1.0)
            count = max(int(len(points) * np.clip(lacking / 2, 0, _MAX_BATCH_SHARE)), 1)
            angles_deg = informative_angles(scan, fit, count, (start, stop))
            if abs(angles_deg[-1] - points[-1][0]) < abs(angles_deg[0] - points[-1][0]):
                angles_deg.reverse()

    scan_plan = run([*detectors, motor], body(), ours, md)
    uid: str = yield from bpp.subs_wrapper(
        scan_plan, {"start": lambda name, document: started.update(document)}
    )
    return uid


def _scan_of(
    points: list[tuple[float, float, Any]], polarimeter: Polarimeter, start: Metadata
) -> "xr.Dataset":
    from thzpol_ophyd.analysis import build_scan

    angle_deg, time_s, measured = zip(*points, strict=True)
    wheel = polarimeter.wheel
    attrs: Metadata = {
        key: start[key] for key in ("calibration", "simulated", "bench") if key in start
    }
    sample = start.get("sample")
    return build_scan(
        {"angle_deg": angle_deg},
        wheel.by_band(np.array([point.intensity_v for point in measured])),
        wheel.by_band(np.array([point.sd_v for point in measured])),
        wheel,
        per_point={"time_s": time_s, "clipped": [point.clipped.any() for point in measured]},
        attrs={**attrs, "sample": sample if isinstance(sample, dict) else {}},
    )


def _is_finished(fit: "Fit", target_sd: float) -> bool:
    if fit.delta_n_upper_bound is not None:
        return fit.delta_n_upper_bound <= 2 * target_sd
    if not np.isfinite(fit.delta_n_sd):
        _LOG.warning("no angle shows this sample's Δn")
        return True
    if fit.delta_n_sd <= target_sd:
        return True
    others = dict(fit.statistical)
    floor = others.pop("calibration", 0.0)
    if floor > target_sd and np.hypot.reduce(list(others.values())) < floor / 3:
        _LOG.warning("the calibration alone leaves ± %.1e: make one with more turns", floor)
        return True
    return False
