"""Hundreds of short scans on each kind of set-up, none of which may stall or lose a point."""

import faulthandler
import sys
import time
from collections.abc import Iterator

from thzpol_ophyd import plans

from ._harness import Cost, Row
from ._lab import scratch_lab

SCANS, POINTS = 100, 5
# The first scan compiles the comb's kernel, which can take over a minute under Wine.
_STALLED_AFTER_S = 300
_WHEEL = {"polarimeter": {"turns": 1}}
_STEPPED = {"stepped": {"frequency_thz": 0.3}}
_EMULATED_PARTS = {
    "detector": {"driver": "sr830-emulated"},
    "analyzer": {"driver": "k10cr1-emulated"},
    "rotation": {"driver": "k10cr1-emulated"},
}
# Each one's configuration, and whether the wheel's instruments are emulated.
SET_UPS = {
    "wheel": (_WHEEL, False),
    "stepped": (_STEPPED, False),
    "stepped, and its monitor": ({**_STEPPED, "devices": {"monitor": {"driver": "sim"}}}, False),
    "stepped, emulated": ({**_STEPPED, "devices": _EMULATED_PARTS}, False),
    "wheel, emulated": (_WHEEL, True),
}


def scan_repeatedly(set_up: str, scans: int) -> tuple[int, float]:
    """The points that were stored, and the time of the slowest scan but the first.

    A scan that stalls ends the program, which then prints where each thread stands.
    """
    config, emulate = SET_UPS[set_up]
    points, times_s = 0, []
    with scratch_lab(config, emulate=emulate) as lab:
        detectors = [lab.devices[n] for n in ("polarimeter", "monitor") if n in lab.devices]
        for _ in range(scans):
            faulthandler.dump_traceback_later(_STALLED_AFTER_S, exit=True, file=sys.__stderr__)
            start_s = time.perf_counter()
            (uid,) = lab.RE(plans.rotation_scan(detectors, lab.devices["rotation"], 0, 8, POINTS))
            times_s.append(time.perf_counter() - start_s)
            points += int(lab.store.read(uid).s0[:, 0].count())
    faulthandler.cancel_dump_traceback_later()
    return points, max(times_s[1:])


def run(scale: int) -> Iterator[Row]:
    for set_up in SET_UPS if scale == 1 else ():
        points, slowest_s = scan_repeatedly(set_up, SCANS)
        yield Row(
            f"slowest scan: {set_up}",
            f"{SCANS} scans",
            Cost(slowest_s),
            figure=f"no stall; {points} of {SCANS * POINTS} points stored",
            target="no stall",
        )
