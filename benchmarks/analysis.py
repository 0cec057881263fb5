"""The fit's speed, the adaptive plan, and maps."""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial

import bluesky.plans as bp
import numpy as np

from tests.oracle.real_bench import POLARIZER_DEG, Plate
from tests.oracle.rough_bench import ROUGH
from thzpol_ophyd import analysis, plans
from thzpol_ophyd.config import load_config
from thzpol_ophyd.sim import Bench

from ._harness import Row, measure
from ._lab import POWER, raster, scratch_lab
from ._trials import calibrated

_PLATES = ((1.0, 0.047, 0), (0.5, 0.02, 20), (2.0, 0.06, -35), (3.0, 0.03, 50), (4.0, 0.1, 10))


def _fit_speed(scale: int) -> Iterator[Row]:
    for thickness_mm in (1.0, 4.0):
        plate = {"thickness_mm": thickness_mm, "n_ordinary": 2.108}
        bench = Bench(
            load_config({"sample": plate, "simulation": {"plates": [{**plate, "delta_n": 0.047}]}})
        )
        calibration = analysis.calibrate(bench.quick_scan(POLARIZER_DEG, "polarizer"))
        scan = analysis.with_stokes(bench.quick_scan(np.linspace(0, 180, 19 * scale)), calibration)
        cost = measure(lambda scan=scan: analysis.fit_birefringence(scan))
        yield Row(
            f"full fit of {thickness_mm:g} mm, with its search",
            f"{19 * scale} angles × 4",
            cost,
            target="0.1 s for 1 mm at 19 angles, and else < 1 s",
        )


def _misfit_speed() -> Iterator[Row]:
    plate = Plate()
    wrong = replace(plate, thickness_error_mm=0.1)
    for name, flaws in (("good", None), ("rough", ROUGH)):
        bench, calibration = calibrated(0, flaws=flaws)
        for what, scan, target in (
            ("a plate", bench.plate_scan(plate), ""),
            ("a rotator as a plate", bench.rotator_scan(plate), "1 s"),
            ("a plate with a wrong thickness", bench.plate_scan(wrong), "1 s"),
        ):
            cost = measure(partial(analysis.fit_birefringence, scan, calibration=calibration), 3)
            yield Row(f"fit of {what}, {name} bench", "19 angles × 4", cost, target=target)


def _adaptive() -> Row:
    ratios = []
    for thickness_mm, delta_n, axis_deg in _PLATES:
        sample = {"thickness_mm": thickness_mm, "n_ordinary": 2.108}
        plate = {**sample, "delta_n": delta_n, "axis_deg": axis_deg}
        with scratch_lab(
            {"sample": sample, "simulation": {"plates": [plate]}, "devices": POWER}
        ) as lab:
            detectors, rotation = [lab.devices["polarimeter"]], lab.devices["rotation"]
            lab.RE(plans.calibration_scan(detectors, rotation, lab.devices["holder"]))
            lab.RE.md["calibration"] = analysis.calibrate(lab.store.read("last")).model_dump()
            lab.RE(bp.list_scan(detectors, rotation, [*range(0, 181, 10)] * 4))
            target_sd = analysis.fit_birefringence(lab.store.read("last")).delta_n_sd
            lab.RE(plans.adaptive_rotation_scan(detectors, rotation, target_sd))
            ratios.append(76 / lab.store.summary("last").num_points)
    figure = f"{np.median(ratios):.2f}× fewer turns ({min(ratios):.2f} to {max(ratios):.2f})"
    peer = "the 10° grid four times, whose uncertainty is the target"
    return Row(
        "adaptive plan", f"{len(ratios)} plates", peer_name=peer, figure=figure, target="> 1×"
    )


def _maps(scale: int) -> Row:
    config = {
        "simulation": {"specimen": "stressed_disc", "size_mm": 24, "flaws": False},
        "devices": POWER,
    }
    with scratch_lab(config) as lab:
        for angle_deg in (0, 45):
            lab.RE(
                raster(lab, 50, 50, fly=True, rotation=lab.devices["rotation"], angle_deg=angle_deg)
            )
        coarse = [lab.store.read(scan_id) for scan_id in (1, 2)]
    side = round(100 * scale**0.5)
    fine_mm = np.linspace(-12, 12, side)
    scans = [scan.reindex(x_mm=fine_mm, y_mm=fine_mm, method="nearest") for scan in coarse]
    cost = measure(lambda: analysis.fit_maps(scans), 1)
    return Row(
        "maps of Δn from two orientations", f"{side**2:,} pixels", cost, target="seconds at 10,000"
    )


def run(scale: int) -> Iterator[Row]:
    yield from _fit_speed(scale)
    yield _maps(scale)
    if scale == 1:
        yield from _misfit_speed()
        yield _adaptive()
