"""Δn against temperature: a rotation scan at each of a cryostat's setpoints, in one run."""

from collections.abc import Sequence

import numpy as np
from bluesky import plan_stubs as bps
from bluesky.utils import MsgGenerator

from thzpol_ophyd.devices.core import position_key
from thzpol_ophyd.devices.stepped import Duration
from thzpol_ophyd.errors import InputError
from thzpol_ophyd.session import Session, open_session

from .. import calibration_scan
from ..stubs import (
    check_positions,
    measure_at,
    say_duration,
    scan_duration,
    scan_metadata,
    staged_run,
)

# A stand-in for a cryostat, and a simulated quartz plate whose Δn follows it.
SIMULATED_CRYOSTAT = {
    "devices": {"temperature": {"class": "ophyd.sim:SynAxis", "args": {"egu": "K"}}},
    "simulation": {
        "follow": [
            {
                "key": "plates[1].delta_n",
                "source": "temperature",
                "points": [[80, 0.052], [300, 0.047]],
            }
        ]
    },
}


def cryostat_series(
    lab: Session,
    temperatures_k: Sequence[float] = (80.0, 150.0, 220.0, 300.0),
    num: int = 12,
    settle_s: float = 0.0,
    cryostat: str = "temperature",
) -> MsgGenerator[str]:
    """Turn the sample through half a turn at each temperature. Each is fitted as it completes.

    Parameters
    ----------
    temperatures_k
        The setpoints, in their order. One may come twice, as on cooling and then warming.
    num
        The number of angles at each temperature.
    settle_s
        How long to wait after the cryostat reports that it has arrived.
    cryostat
        The name of the device that sets the temperature.
    """
    if len(temperatures_k) == 0 or num < 4:
        raise InputError("a cryostat series needs at least one temperature and four angles")
    polarimeter, rotation, heater = map(lab.device, ("polarimeter", "rotation", cryostat))
    angles_deg = np.linspace(0, 180, num, endpoint=False).tolist()
    yield from check_positions(heater, temperatures_k)
    yield from check_positions(rotation, angles_deg)
    axes = {position_key(heater): heater, "angle_deg": rotation}
    shape = [len(temperatures_k), num]
    ours = scan_metadata(
        "cryostat_series", [polarimeter], axes, shape[0] * num, {"settle_s": settle_s}
    )
    grid = dict(zip(axes, (list(temperatures_k), angles_deg), strict=True))

    def body() -> MsgGenerator[None]:
        for temperature_k in temperatures_k:
            yield from bps.checkpoint()
            yield from bps.mv(heater, temperature_k)
            yield from bps.sleep(settle_s)
            for angle_deg in angles_deg:
                # The cryostat is read with each point, but it is set only once.
                yield from measure_at([polarimeter, heater], {rotation: angle_deg})

    paths = {heater: temperatures_k, rotation: shape[0] * angles_deg}
    waits = Duration(shape[0] * settle_s)
    yield from say_duration(lambda: scan_duration([polarimeter], shape[0] * num, paths) + waits)
    devices = [polarimeter, rotation, heater]
    return (yield from staged_run(devices, body(), {**ours, "shape": shape, "grid": grid}, None))


if __name__ == "__main__":
    with open_session(SIMULATED_CRYOSTAT) as session:
        detector, stage, holder = map(session.device, ("polarimeter", "rotation", "holder"))
        session.RE(calibration_scan([detector], stage, holder))
        session.RE(cryostat_series(session))
