import bluesky.plans as bp
import numpy as np
import pytest

from tests.dataset.beamline import ROTATING_RETARDER
from tests.mueller.samples import composed, intensities, mueller_of, two_axes
from tests.notices import codes
from thzpol_ophyd.analysis import fit_groups, fit_series, follow_retardance
from thzpol_ophyd.callbacks.series import LiveSeries
from thzpol_ophyd.dataset import build_scan, join_scans, split_scans
from thzpol_ophyd.errors import InputError
from thzpol_ophyd.files import read_table, write_table
from thzpol_ophyd.optics import PAPER_WHEEL
from thzpol_ophyd.plans.examples.cryostat_series import SIMULATED_CRYOSTAT, cryostat_series

ANGLES_DEG = np.arange(0.0, 180, 20)
IDEAL = {"thickness_mm": 1.0, "echoes": False, "bandwidth": 0}


def plate(delta_n):
    """(angles, bands, states) behind an ideal retarder of 1 mm, with its axis at 20°."""
    retardances_deg = 360 * delta_n * np.array(PAPER_WHEEL.frequencies_thz) / 0.299792458
    matrices = [composed(retardance_deg=each, retardance_axis_deg=20) for each in retardances_deg]
    return np.array([intensities(matrices, angle) for angle in ANGLES_DEG])


def scan_of(delta_ns, positions=(), **more):
    exact = np.concatenate([plate(delta_n) for delta_n in delta_ns])
    values = exact + np.random.default_rng(0).normal(0, 1e-4, exact.shape)
    positions = {**dict(positions), "angle_deg": np.tile(ANGLES_DEG, len(delta_ns))}
    sd = np.full(exact.shape, 1e-4)
    return build_scan(positions, values, sd, PAPER_WHEEL, keep_repeats=True, **more)


def at(*kelvin):
    return {"temperature": np.repeat(kelvin, len(ANGLES_DEG))}


def test_each_temperature_gets_its_own_fit_with_the_unit():
    scan = scan_of([0.047, 0.052], at(300, 80), units={"temperature": "K"})
    series = fit_series(scan, **IDEAL)
    fits = series.to_dataset()
    assert (fits.temperature.values.tolist(), fits.temperature.units) == ([80, 300], "K")
    assert fits.delta_n.values == pytest.approx([0.052, 0.047], abs=1e-4)
    assert (fits.delta_n_total_sd >= fits.delta_n_sd).all()
    assert series.plot().axes[-1].get_xlabel() == "temperature (K)"
    assert max(map(len, repr(series).splitlines())) <= 100


def test_runs_are_a_series_over_their_conditions_and_join_into_one_table(tmp_path):
    runs = [
        scan_of(
            [delta_n],
            attrs={"scan_id": number, "conditions": {"bias": {"value": volts, "units": "V"}}},
        )
        for number, volts, delta_n in ((7, 5.0, 0.03), (8, 0.0, 0.06))
    ]
    write_table(join_scans(runs), tmp_path / "all.csv")
    for data in (runs, read_table(tmp_path / "all.csv")):
        fits = fit_groups(data, by="bias", **IDEAL)
        assert (fits.bias.values.tolist(), fits.bias.units) == ([0, 5], "V")
        assert fits.delta_n.values == pytest.approx([0.06, 0.03], abs=1e-4)
    assert [group.value for group in split_scans(runs, "run")] == [7, 8]
    with pytest.raises(InputError, match="did you mean 'bias'"):
        fit_groups(runs, by="bais")


def test_warming_is_kept_apart_from_cooling_and_a_thermometer_is_averaged():
    wobble = np.random.default_rng(1).normal(0, 0.05, 3 * len(ANGLES_DEG))
    reading = {"sensor": at(300, 80, 300)["temperature"] + 2 + wobble}
    scan = scan_of([0.04, 0.05, 0.045], at(300, 80, 300), per_point=reading)
    assert [group.value for group in split_scans([scan], "temperature")] == [300, 80, 300]
    groups = split_scans([scan], "sensor")
    assert [group.value for group in groups] == pytest.approx([82, 302, 302], abs=0.1)
    assert [group.scan.sizes["angle_deg"] for group in groups] == [9, 9, 9]


def test_runs_are_put_on_one_clock():
    slow, quick = (
        scan_of([delta_n], per_point={"time_s": np.linspace(0, took_s, len(ANGLES_DEG))})
        for delta_n, took_s in ((0.03, 80), (0.06, 10))
    )
    runs = [slow.assign_attrs(time=1000.0), quick.assign_attrs(time=1100.0)]
    fits = fit_groups(runs, by="time_s", **IDEAL)
    assert fits.time_s.values == pytest.approx([40, 105])
    assert fits.delta_n.values == pytest.approx([0.03, 0.06], abs=1e-4)
    with pytest.raises(InputError, match="overlap in time_s"):
        split_scans([slow, quick], "time_s")
    later = quick.assign(time_s=quick.time_s + 100)
    assert [group.value for group in split_scans([slow, later], "time_s")] == [40, 105]


def test_a_second_variable_is_not_mixed_in():
    scan = scan_of([0.04] * 4, {**at(80, 80, 300, 300), "bias": np.repeat([0, 1, 0, 1], 9)})
    with pytest.raises(InputError, match="bias also varies"):
        fit_groups(scan, by="temperature", **IDEAL)


def test_an_unfinished_temperature_has_no_fit_and_says_why():
    scan = scan_of([0.047, 0.052], at(80, 300))
    scan["intensity"][1, 2:] = np.nan
    fits = fit_groups(scan, by="temperature", **IDEAL)
    assert fits.describes_data.values.tolist() == [True, False]
    assert np.isnan(fits.delta_n[1])
    assert any("temperature 300" in each and each.code == "no_fit" for each in fits.warnings)


def test_the_cryostat_series_is_fitted_as_it_goes(make_lab, capsys):
    config, simulation = (
        {"devices": SIMULATED_CRYOSTAT["devices"]},
        SIMULATED_CRYOSTAT["simulation"],
    )
    lab, results = make_lab(config, power=True, flaws=False, **simulation), []
    live = LiveSeries(on_result=lambda uid, series: results.append(series))
    scan = lab.run(cryostat_series(lab.session, [300, 80], num=6), live)
    lines = capsys.readouterr().out.splitlines()
    assert [line.partition(":")[0] for line in lines[:2]] == [
        "temperature 300 K",
        "temperature 80 K",
    ]
    for fits in (results[0].to_dataset(), fit_groups(scan, by="temperature")):
        assert fits.delta_n.values == pytest.approx([0.052, 0.047], abs=5e-4)
    lab.run(bp.count([lab.polarimeter]), live)
    assert len(results) == 1


def test_the_command_fits_a_tables_column_and_several_tables(thzpol, folder):
    write_table(scan_of([0.047, 0.052], at(80, 300)), "both.csv")
    write_table(scan_of([0.03]), "one.csv")
    ideal = ("--thickness-mm", 1, "--no-echoes", "--bandwidth", 0, "--json")
    groups = thzpol("fit", "both.csv", "--by", "temperature", "--save", "s.csv", *ideal).json[
        "groups"
    ]
    assert [group["temperature"] for group in groups] == [80, 300]
    assert [group["delta_n"] for group in groups] == pytest.approx([0.047, 0.052], abs=1e-4)
    assert (folder / "s.csv").read_text().count("delta_n_total_sd") == 1
    groups = thzpol("fit", "one.csv", "one.csv", *ideal).json["groups"]
    assert [(g["run"], round(g["delta_n"], 3)) for g in groups] == [(1, 0.03), (2, 0.03)]
    thzpol("fit", "both.csv", "--by", "temp", *ideal).refused("'temp'", "temperature")


def test_a_series_has_the_parameters_of_any_model():
    exact = np.array(
        [intensities([composed(rotation_deg=r)] * 4, a) for r in (5, 9) for a in ANGLES_DEG]
    )
    positions = {**at(80, 300), "angle_deg": np.tile(ANGLES_DEG, 2)}
    scan = build_scan(positions, exact, np.full(exact.shape, 1e-4), PAPER_WHEEL)
    series = fit_series(scan, model="rotator")
    assert series.to_dataset().rotation_deg.values == pytest.approx([5, 9], abs=0.01)
    assert series.plot().axes[0].get_ylabel().startswith("rotation")


def switching(retardances_deg, states, axis_deg=30, across=0.8):
    """A cell whose slow axis also transmits less, on a stage that stands at 10°."""
    cells = [
        mueller_of(two_axes(1, across * np.exp(1j * np.radians(d)), axis_deg))
        for d in retardances_deg
    ]
    exact = np.array([intensities([cell] * len(states.bands), 10, states) for cell in cells])
    values = exact + np.random.default_rng(2).normal(0, 3e-4, exact.shape)
    time_s = {"time_s": np.arange(len(cells))}
    attrs = {"conditions": {"angle_deg": {"value": 10, "units": "deg"}}}
    return build_scan({}, values, np.full(exact.shape, 3e-4), states, per_point=time_s, attrs=attrs)


def test_the_retardance_of_a_switching_cell_holds_with_diattenuation():
    truth = np.linspace(150, 0, 16)
    trace = follow_retardance(switching(truth, PAPER_WHEEL.states), axis_deg=30)
    error = trace.values.retardance_deg.values[:-1] - truth[:-1, None]
    assert np.abs(error).max() < 1
    assert (np.abs(error) < 3 * trace.values.retardance_deg_sd.values[:-1]).all()
    assert trace.values.retardance_upper_bound_deg[-1].max() < 5
    assert trace.plot().axes[0].get_xlabel() == "time (s)"


def test_with_s3_the_retardance_passes_half_a_wave_and_the_axis_is_estimated():
    truth = np.linspace(10, 250, 13)
    trace = follow_retardance(switching(truth, ROTATING_RETARDER, axis_deg=-60, across=1))
    assert trace.axis_deg == pytest.approx(-60, abs=0.1)
    assert trace.values.retardance_deg.values[:, 0] == pytest.approx(truth, abs=0.3)
    assert "no diattenuation" in " ".join(trace.assumed)


@pytest.mark.parametrize(
    ("ends_deg", "warns"), [((280, 40), True), ((500, 100), True), ((0, 400), False)]
)
def test_the_retardance_has_the_same_whole_turns_whether_it_rises_or_falls(ends_deg, warns):
    truth = np.linspace(*ends_deg, 13)
    trace = follow_retardance(switching(truth, ROTATING_RETARDER), axis_deg=30)
    assert trace.values.retardance_deg.values[:, 0] == pytest.approx(truth, abs=0.3)
    assert ("whole_turns_open" in codes(trace.warnings)) == warns


def test_the_command_refuses_an_axis_along_the_input(thzpol, folder):
    write_table(switching([60, 30], PAPER_WHEEL.states).assign_coords(angle_deg=10.0), "cell.csv")
    printed = thzpol("retardance", "cell.csv", "--axis-deg", 30, "--save", "r.csv", "--json").json
    assert np.array(printed["retardance_deg"])[:, 0] == pytest.approx([60, 30], abs=0.3)
    thzpol("retardance", "cell.csv", "--axis-deg", 82).refused("turn the sample")
