"""A run's geometry: where it comes from, and that it is read back."""

import numpy as np
import pytest
from bluesky import RunEngine
from bluesky import plan_stubs as bps
from bluesky import plans as bp
from bluesky.preprocessors import msg_mutator
from ophyd.sim import SynAxis

from thzpol_ophyd import attach, open_session, plans
from thzpol_ophyd.config import load_config
from thzpol_ophyd.dataset import is_series, join_scans, read_netcdf, scan_from_documents
from thzpol_ophyd.errors import InputError
from thzpol_ophyd.session._namespace import _banner

STAGE = {"devices": {"incidence": {"driver": "sim"}}}
REFLECTING = {"geometry": {"incidence_deg": 45, "reflection": True}}
SURFACE = [{"thickness_mm": 1, "n_ordinary": 3.4, "delta_n": 0, "thick": True}]
CLEAN = {"flaws": False, "noise": False, "size_mm": 100, "plates": SURFACE}
ELLIPSOMETER = {"stepped": {"frequency_thz": 0.3, "polarizers_deg": 45}}


def fresnel(incidence_deg, n=3.4):
    """r_p and r_s."""
    cos, sin = np.cos(np.radians(incidence_deg)), np.sin(np.radians(incidence_deg))
    inside = np.sqrt(n**2 - sin**2)
    return (n**2 * cos - inside) / (n**2 * cos + inside), (cos - inside) / (cos + inside)


def codes(scan):
    return [each.code for each in scan.attrs.get("read_warnings", ())]


def test_the_configured_geometry_is_recorded_and_metadata_replace_it(make_lab, folder):
    lab = make_lab(REFLECTING, power=True, **CLEAN)
    first = lab.run(bp.count([lab.polarimeter]))
    second = lab.run(bp.count([lab.polarimeter], md={"geometry": {"incidence_deg": 20}}))
    assert first.geometry == {"incidence_deg": 45, "reflection": True}
    assert second.geometry == {"incidence_deg": 20, "reflection": True}
    wanted = (fresnel(20)[0] / fresnel(45)[0]) ** 2
    assert (second.s0 / first.s0).values == pytest.approx(wanted, rel=1e-3)
    second.to_netcdf("run.nc")
    assert read_netcdf("run.nc").geometry == second.geometry
    joined = join_scans([first, second])
    assert (joined.incidence_deg.values.tolist(), joined.geometry["reflection"]) == ([45, 20], True)
    with pytest.raises(InputError, match="did you mean 'incidence_deg'"):
        lab.RE(bp.count([lab.polarimeter]), geometry={"incidence": 20})
    assert lab.run(bp.count([lab.polarimeter]), geometry="E4CV").geometry == first.geometry


def test_a_calibration_is_in_line_and_a_reflected_beam_has_no_reference(make_lab):
    lab = make_lab({**REFLECTING, **STAGE}, power=True)
    scan = lab.run(plans.calibration_scan([lab.polarimeter], lab.rotation, lab.holder, num=7))
    assert "geometry" not in scan.attrs
    assert float(scan.s0.sel(angle_deg=90).max() / scan.s0.max()) < 0.01
    scan = lab.turn(0, 90, 2, reference=lab.holder)
    assert ({"reference_intensity", "transmission"} & {*scan}) == set()
    assert codes(scan) == ["reference_not_used"]


def test_a_stage_gives_an_axis_or_the_angle_at_which_it_stands(make_lab, thzpol, folder):
    lab = make_lab(STAGE, power=True)
    assert "geometry" not in lab.turn(0, 90, 2).attrs
    lab.RE(bps.mv(lab.incidence, 35))
    assert lab.turn(0, 90, 2).geometry == {"incidence_deg": 35, "reflection": False}
    grid = lab.run(bp.grid_scan([lab.polarimeter], lab.rotation, 0, 90, 3, lab.incidence, 0, 40, 2))
    assert (grid.s0.dims[:2], is_series(grid)) == (("incidence_deg", "angle_deg"), False)
    assert thzpol("report", "last", "page.html", "--catalog", "runs").status == 0
    assert "Transmitted at 0° to 40° of incidence" in (folder / "page.html").read_text("utf-8")

    def stray(detectors, step, cache):
        yield from bps.mvr(lab.incidence, 1)
        yield from bps.one_nd_step(detectors, step, cache)

    assert codes(lab.turn(0, 90, 2, per_step=stray)) == ["incidence_not_recorded"]
    with pytest.raises(InputError, match="between -90° and 90°"):
        lab.RE(plans.incidence_scan([lab.polarimeter], lab.incidence, 0, 90, 3))


def test_an_ellipsometer_on_a_hosts_motor_sees_fresnels_ratio(folder):
    engine, theta, documents = RunEngine(), SynAxis(name="theta"), []
    config = {**ELLIPSOMETER, **REFLECTING, "simulation": CLEAN, "callbacks": {"table": False}}
    with attach(engine, config, devices={"incidence": theta}, analyse=False) as lab:
        polarimeter = lab.device("polarimeter")
        engine(bp.scan([polarimeter], theta, 30, 80, 3), lambda *pair: documents.append(pair))
        with pytest.raises(InputError, match="only one kind of light"):
            engine(plans.calibration_scan([polarimeter], None, lab.device("holder")))
    scan = scan_from_documents(documents)
    assert (scan.incidence_deg.values.tolist(), scan.geometry["reflection"]) == ([30, 55, 80], True)
    i0, i45, i90, i135 = scan.intensity.values[:, 0].T
    p, s = fresnel(scan.incidence_deg.values)
    assert (i45 - i135) / (i0 + i90) == pytest.approx(2 * p * s / (p**2 + s**2), abs=1e-3)
    with pytest.raises(InputError, match="cannot fix"):
        load_config(ELLIPSOMETER)


@pytest.mark.parametrize("driver", ["zaber-emulated", "k10cr1-emulated", "manual-emulated"])
def test_real_drivers_move_the_stage(make_lab, driver):
    lab = make_lab({"devices": {"incidence": {"driver": driver}}}, power=True)
    lab.polarimeter.turns.put(1)
    scan = lab.run(plans.incidence_scan([lab.polarimeter], lab.incidence, 1, 2, 2))
    assert scan.incidence_readback_deg.values == pytest.approx([1, 2], abs=0.1)
    assert float(lab.bench.position("incidence")) == pytest.approx(2, abs=0.1)


def test_a_sample_at_rest_is_fitted_if_its_model_has_no_axis(make_lab, caplog):
    config = {
        "sample": {"name": "sugar", "model": "rotator"},
        "devices": {"dose": {"class": "ophyd.sim:SynAxis"}},
    }
    truth = {**CLEAN, "noise": True, "plates": [], "rotator": {"rotation_deg": 7}}
    lab = make_lab(config, power=True, analyse=True, **truth)
    lab.RE(bp.count([lab.polarimeter], 2))
    assert lab.last_result.parameters["rotation_deg"].value == pytest.approx(7, abs=0.1)
    lab.RE(bp.scan([lab.polarimeter], lab.dose, 0, 1, 2))
    assert lab.last_result.by == "dose"
    assert "The scan is kept" not in caplog.text


def test_all_incidences_are_one_fit_and_a_further_axis_is_a_series(make_lab, caplog):
    config = {"devices": {**STAGE["devices"], "heater": {"class": "ophyd.sim:SynAxis"}}}
    lab = make_lab(config, power=True, analyse=True, flaws=False)
    poses = (lab.incidence, 20, 35, 2, lab.rotation, 0, 150, 6)
    lab.RE(bp.grid_scan([lab.polarimeter], *poses))
    assert lab.last_result.delta_n == pytest.approx(0.047, abs=3e-4)
    lab.RE(bp.grid_scan([lab.polarimeter], lab.heater, 1, 2, 2, *poses))
    series = lab.last_result.to_dict()
    assert series["by"] == "heater"
    assert [each["delta_n"] for each in series["groups"]] == pytest.approx([0.047] * 2, abs=3e-4)
    assert "The scan is kept" not in caplog.text


def test_a_raster_is_resumed_only_at_its_own_incidence(make_lab):
    lab = make_lab({**STAGE, **REFLECTING}, power=True)

    def abort_after_a_pixel(message):
        if message.command == "trigger" and [name for name, _ in lab.documents].count("event") > 1:
            raise RuntimeError("stopped")
        return message

    with pytest.raises(RuntimeError):
        lab.RE(msg_mutator(lab.raster((0, 1, 2), (0, 1, 2)), abort_after_a_pixel))
    with pytest.raises(InputError, match="has the geometry"):
        lab.RE(lab.plans["resume_raster"](md={"geometry": {"reflection": False}}))
    lab.RE(bps.mv(lab.incidence, 30))
    with pytest.raises(InputError, match="at 45° of incidence"):
        lab.RE(lab.plans["resume_raster"]())
    lab.RE(bps.mv(lab.incidence, 45))
    assert lab.run(lab.plans["resume_raster"]()).repeats.sum() == 4


def test_the_ellipsometers_profile(thzpol, folder, capsys):
    assert thzpol("init", "lab", "--ellipsometer").status == 0
    assert thzpol("check", "--config", "lab/instrument.toml", "--json").json["ok"]
    with open_session("lab/instrument.toml") as lab:
        lab.RE(
            plans.incidence_scan([lab.device("polarimeter")], lab.device("incidence"), 55, 70, 2)
        )
        found = lab.last_result.parameters
    assert found["conductivity_s_per_m"].value == pytest.approx(100, abs=2)
    assert found["scattering_time_fs"].value == pytest.approx(180, abs=4)
    assert "Ψ" in capsys.readouterr().out


def test_the_banner_advises_no_calibration_for_fields(make_lab):
    spectrum = {"frequency_range_thz": [0.3, 1.5]}
    assert "RE(calibration_scan" in _banner(make_lab().session)
    assert "RE(calibration_scan" not in _banner(make_lab({"stepped": spectrum}).session)
