"""The simulated spectrometer, against closed forms."""

import numpy as np
import pytest

from thzpol_ophyd.config import load_config
from thzpol_ophyd.drivers import Context, VirtualClock
from thzpol_ophyd.errors import InputError
from thzpol_ophyd.sim import Bench
from thzpol_ophyd.sim.stepped import SimSpectrometer

C_MM_PS = 0.299792458
CLEAN = {"flaws": False, "noise": False}


def spectrometer(stepped=(), range_ps=100, **simulation):
    """A function that gives the trace of a part with the stages at these positions."""
    stepped = {"frequency_range_thz": [0.2, 2], "detector_axis_deg": 0, **dict(stepped)}
    config = load_config({"stepped": stepped, "simulation": simulation})
    context = Context(config, "detector", VirtualClock())
    driver = SimSpectrometer(SimSpectrometer.Options(range_ps=range_ps), context)
    bench = Bench.of(context)

    def trace(part="sample", **positions):
        bench.part = part
        for role, position in positions.items():
            bench.axis(role, "deg").move_to(position)
        context.clock.sleep(10)
        return driver.read().value

    return trace


def pulse(time_ps):
    """The slope of a sech, with a peak of 400 nA."""
    phase = np.clip(np.pi**2 * 0.5 * (time_ps - 10), -300, 300)
    return -800 * np.tanh(phase) / np.cosh(phase)


def behind_a_slab(time_ps, thickness_mm, n):
    reflectance, echoes = ((n - 1) / (n + 1)) ** 2, np.arange(60)[:, None]
    delay_ps = (n - 1 + 2 * n * echoes) * thickness_mm / C_MM_PS
    return np.sum((1 - reflectance) * reflectance**echoes * pulse(time_ps - delay_ps), axis=0)


@pytest.mark.parametrize(("thickness_mm", "range_ps"), [(1, 100), (1, 20), (4.5, 50), (20, 20)])
def test_echoes_fall_where_they_should_and_none_wraps(thickness_mm, range_ps):
    plate = {"thickness_mm": thickness_mm, "n_ordinary": 3.4, "delta_n": 0.1}
    trace = spectrometer((), range_ps, plates=[plate], size_mm=1e4, **CLEAN)
    time_ps = np.arange(0, range_ps, 0.05)
    assert trace("nothing") == pytest.approx(pulse(time_ps), abs=1e-3)
    ordinary, extraordinary = (behind_a_slab(time_ps, thickness_mm, n) for n in (3.4, 3.5))
    assert trace(rotation=0) == pytest.approx(ordinary, abs=1e-3)
    assert trace(rotation=90) == pytest.approx(extraordinary, abs=1e-3)
    assert trace(f"standard:{thickness_mm}:3.4") == pytest.approx(ordinary, abs=1e-3)


@pytest.mark.parametrize("antenna_deg", [0, 20, None])
def test_the_antenna_sees_one_direction_behind_the_grids(antenna_deg):
    stepped = {"detector_axis_deg": antenna_deg, "polarizer": True}
    trace = spectrometer(stepped, ideal=True, size_mm=1e4)
    time_ps = np.arange(0, 100, 0.05)
    fast, slow = (pulse(time_ps - (n - 1) / C_MM_PS) for n in (2.108, 2.155))
    polarizer, sample, analyzer = np.radians([-15, 30, 70])
    wanted = fast * np.cos(sample - polarizer) * np.cos(sample - analyzer)
    wanted += slow * np.sin(sample - polarizer) * np.sin(sample - analyzer)
    wanted *= np.cos(polarizer) * np.cos(
        np.radians(70 - (70 if antenna_deg is None else antenna_deg))
    )
    assert trace(polarizer=-15, rotation=30, analyzer=70) == pytest.approx(wanted, abs=1e-3)


def test_light_that_misses_the_sample_or_loses_its_polarization():
    empty = pulse(np.arange(0, 100, 0.05))
    metal = spectrometer(specimen="opaque", size_mm=1e4, centre_mm=[5e3 + 2, 0], **CLEAN)
    assert metal(x=2) == pytest.approx(empty / 2, abs=1e-3)
    rough = spectrometer(plates=[], depolarization={"share": 0.36}, size_mm=1e4, **CLEAN)
    assert rough() == pytest.approx(0.8 * empty, abs=1e-3)


def test_noise_jitter_drift_and_leak():
    def delays_fs(trace):
        at_1_thz = [np.fft.rfft(trace("nothing"))[100] for _ in range(110)]
        return 1000 * np.angle(at_1_thz / at_1_thz[0]) / (2 * np.pi)

    steady = spectrometer(flaws=False)
    assert steady("nothing")[1000:].std() == pytest.approx(0.05 / np.sqrt(20), rel=0.1)
    assert np.ptp(delays_fs(steady)) < 0.2
    assert np.ptp(delays_fs(spectrometer(noise=False))) == pytest.approx(10, abs=0.1)
    steps_fs = np.diff(delays_fs(spectrometer()), 2)
    assert steps_fs.std() == pytest.approx(np.sqrt(6) * 2 / np.sqrt(20), rel=0.3)
    clean = spectrometer(**CLEAN)
    parallel, crossed = (np.fft.rfft(clean("nothing", analyzer=deg))[100] for deg in (0, 90))
    assert crossed / parallel == pytest.approx(0.01j, abs=1e-6)


@pytest.mark.parametrize(
    ("settings", "words"),
    [
        ({"specimen": "stressed_disc"}, "needs a Jones matrix"),
        ({"model": {"name": "depolarizer"}}, "needs a Jones matrix"),
        ({"stepped": {"waveplate": {"retardance_deg": 90}}}, "without waveplates"),
        ({"plates": [{"thickness_mm": 100, "n_ordinary": 3, "delta_n": 0}]}, "200 mm at most"),
    ],
)
def test_what_it_cannot_compute_is_refused(settings, words):
    with pytest.raises(InputError, match=f"devices.detector: a simulated spectrometer .*{words}"):
        spectrometer(**settings)
