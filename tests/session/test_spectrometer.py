"""The profile of a time-domain spectrometer, from its commands to the sample's truth."""

import json

import numpy as np
import pytest
from bluesky.plans import count
from bluesky.utils import RunEngineInterrupted

from thzpol_ophyd import testing

SPECTRUM = {"frequency_range_thz": [0.3, 1.5], "detector_axis_deg": 0, "analyzers_deg": [-45, 45]}


def slab(frequency_thz, n, thickness_mm=1.0):
    one_pass = np.exp(2j * np.pi * frequency_thz * n * thickness_mm / 0.299792458)
    reflectance = ((n - 1) / (n + 1)) ** 2
    return (1 - reflectance) * one_pass / (1 - reflectance * one_pass**2)


@pytest.mark.parametrize("driver", ["sim", "teraflash-emulated"])
def test_a_runs_fields_are_those_of_the_plate(make_lab, driver):
    plate = {"thickness_mm": 1.0, "n_ordinary": 2.108, "delta_n": 0.0321}
    config = {"stepped": SPECTRUM, "devices": {"detector": {"driver": driver}}}
    lab = make_lab(config, flaws=False, plates=[plate])
    scan = lab.turn(0, 90, 2)
    along_x = (scan.field_re + 1j * scan.field_im).sum("analyzer_deg")
    frequency_thz = scan.frequency_thz.values
    wanted = slab(frequency_thz, 2.1401) / slab(frequency_thz, 2.108)
    assert (along_x[1] / along_x[0]).values == pytest.approx(wanted, abs=2e-3)
    start = lab.last("start")
    assert (scan.simulated, start["setup_warnings"]) == (True, [])
    assert "0.0321" not in json.dumps(start)
    testing.check_driver("detector", config)


def test_a_pause_ends_a_long_average(make_lab, monkeypatch):
    devices = {"detector": {"driver": "teraflash-emulated", "average": 30_000}}
    lab = make_lab({"stepped": SPECTRUM, "devices": devices}, realtime=True)
    driver, polls = lab.detector.driver, []
    is_ready = driver.is_ready

    def pause_at_the_second_poll():
        polls.append(is_ready())
        if len(polls) == 2:
            lab.RE.loop.call_soon_threadsafe(
                lab.RE.loop.run_in_executor, None, lab.RE.request_pause
            )
        return polls[-1]

    monkeypatch.setattr(driver, "is_ready", pause_at_the_second_poll)
    with pytest.raises(RunEngineInterrupted):
        lab.RE(count([lab.polarimeter]))
    assert (lab.RE.state, any(polls)) == ("paused", False)
    lab.session.close()
    assert not driver.emulator.is_on["AUTO"]


def test_the_profile(thzpol, folder, monkeypatch):
    assert thzpol("init", "lab", "--tds").status == 0
    monkeypatch.chdir("lab")
    assert thzpol("check", "--json").json["ok"]
    refusal = thzpol("calibrate")
    assert (refusal.status, "no calibration" in refusal.err) == (2, True)
    assert len(thzpol("monitor", "--count", 1).out.splitlines()) < 20
    assert thzpol("raster", "--x", 0, 1, "--y", 0, 1, "--json").json["simulated"]
    fit = thzpol("rotation", "--step", 30, "--json").json["fit"]
    assert fit["delta_n"] == pytest.approx(0.047, abs=2e-4)
    # The lines that the user is told to take the # off.
    text = (folder / "lab" / "instrument.toml").read_text("utf-8")
    detector = text[text.index("[devices.detector]") : text.index("[devices.analyzer]")]
    (folder / "real.toml").write_text(
        text.replace(detector, detector.replace("\n#", "\n")), "utf-8"
    )
    checks = thzpol("check", "--config", folder / "real.toml", "--emulate", "--no-spin", "--json")
    assert "teraflash-emulated: TOPTICA" in checks.out
    assert checks.json["ok"]
