"""Two mirrored passes in each point, under a source that drifts."""

import itertools

import numpy as np
import pytest
from ophyd import Signal

from tests.stepped.test_polarimeter import Meter, Mount, malus, point
from thzpol_ophyd.devices import SteppedPolarimeter, as_detector


@pytest.mark.parametrize("inner_loop", ["band", "optics"])
@pytest.mark.parametrize("up_and_down", [False, True])
def test_a_steady_drift_of_light_and_dark_is_no_rotation(inner_loop, up_and_down):
    grid, source, shutter = Mount(), Mount("source"), Signal(name="shutter", value=1)
    ticks = itertools.count()

    def read():
        drift = 0.01 * next(ticks)
        return drift + shutter.get() * (1 + drift) * malus(grid, 100 * source.position)

    options = {"band": source, "shutter": shutter, "inner_loop": inner_loop, "repeats": 2}
    seen = point(
        SteppedPolarimeter(
            Meter(read), grid, frequency_thz=[0.2, 0.3, 0.4], up_and_down=up_and_down, **options
        )
    )
    found = [seen[f"{key}_{ghz}ghz"] for key in ("aolp_deg", "dolp") for ghz in (200, 300, 400)]
    assert (found == pytest.approx([20, 30, 40, 1, 1, 1])) == up_and_down
    assert seen["analyzer_deg_i45_300ghz"] == 45


def test_a_drifting_delay_is_no_ellipticity():
    grid, ticks, frequency_thz = Mount(), itertools.count(), np.linspace(0.2, 1, 5)

    def read():
        phase = 0.002 * next(ticks) * frequency_thz
        return np.cos(np.radians(grid.position - 30)) * np.exp(1j * phase)

    for up_and_down in False, True:
        vna = as_detector(read, name="vna", frequency_thz=frequency_thz, is_complex=True)
        seen = point(SteppedPolarimeter(vna, grid, up_and_down=up_and_down))
        assert (np.abs(seen["ellipticity_deg"]).max() < 1e-6) == up_and_down


def test_the_uncertainty_is_the_scatter_of_the_mean(make_lab):
    config = {"stepped": {"frequency_thz": 0.3, "repeats": 3, "up_and_down": True}}
    scan = make_lab(config, flaws=False, plates=[]).turn(0, 59, 60)
    stated = np.sqrt((scan.intensity_sd.values**2).mean())
    # Six readings of 0.1 s each, with the simulated detector's 1 µV in a second.
    assert stated == pytest.approx(1e-6 / np.sqrt(0.6), rel=0.08)
    assert np.sqrt(scan.intensity.values.var(axis=0).mean()) == pytest.approx(stated, rel=0.12)


TUNABLE = {"frequency_thz": [1.0, 5.0, 9.0], "settle_s": 0.2}
RETARDER = {"waveplate": {"retardance_deg": 90}, "retarders_deg": [0, 30, 60, 120]}


@pytest.mark.parametrize(
    "stepped",
    [
        TUNABLE | {"inner_loop": "band"},
        TUNABLE | {"inner_loop": "optics"},
        {"frequency_range_thz": [0.2, 1.0]},
        RETARDER,
    ],
    ids=["band", "optics", "traces", "wheel"],
)
def test_it_reads_as_one_pass_does_and_takes_the_stated_time(make_lab, stepped):
    scans = []
    for up_and_down in False, True:
        config = {"stepped": stepped | {"up_and_down": up_and_down}}
        lab = make_lab(config, power=stepped is RETARDER, flaws=False, noise=False)
        scans.append(lab.turn(30, 30, 1))
    once, twice = (scan.intensity.values for scan in scans)
    assert twice == pytest.approx(once, abs=1e-6 * once.max())
    lab.polarimeter.trigger().wait()
    began_s = lab.bench.clock.now_s()
    lab.polarimeter.trigger().wait()
    taken_s = lab.bench.clock.now_s() - began_s
    assert lab.polarimeter.point_duration().seconds == pytest.approx(taken_s, rel=0.07)
