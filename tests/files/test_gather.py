"""Folders of sweeps and traces, against closed forms and against public measurements."""

import pickle
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr

from tests.notices import codes
from thzpol_ophyd.analysis import with_stokes
from thzpol_ophyd.dataset import scan_states
from thzpol_ophyd.files import gather, read_table

TIME_PS = np.arange(0, 60, 0.05)
pytestmark = pytest.mark.usefixtures("folder")


def save_trace(name, *pulses, start_ps=0, direction=1, noise=1e-5):
    """Each pulse is its size and its time."""
    time_ps = TIME_PS + start_ps
    signal = sum(size * (x := (time_ps - at) / 0.3) * np.exp(-(x**2)) for size, at in pulses)
    signal = signal + np.random.default_rng(list(name.encode())).normal(0, noise, len(time_ps))
    np.savetxt(name, np.column_stack([direction * time_ps, signal + 5]))


def save_sweep(name, s21=1.0, frequency_ghz=(75, 90, 110)):
    rows = (f"{f} 0 0 {s21.real} {s21.imag} 0.3 0 0 0\n" for f in frequency_ghz)
    Path(name).write_text("# GHz S RI R 50\n" + "".join(rows))


def fields_of(scan):
    return scan["field_re"] + 1j * scan["field_im"]


def delay(scan, delay_ps):
    return np.exp(2j * np.pi * scan["frequency_thz"].values * delay_ps)


@pytest.mark.parametrize(
    ("pattern", "names", "angles_deg", "warned"),
    [
        ("*-{angle_deg} deg", ["1.5 mm-4.998 deg", "1.5 mm--10 deg"], [-10, 4.998], []),
        ("*{angle_deg} deg*", ["1 mm-14.5 deg", "1 mm--20 deg"], [-20, 14.5], ["dash_assumed"]),
        ("*{angle_deg}", ["1_a20", "2_a-10"], [-10, 20], ["dash_assumed"]),
        ("*_a{angle_deg}", ["1_a20", "2_a-10"], [-10, 20], []),
        ("*{angle_deg}deg", ["[1]_-20deg", "[1]_-10deg"], [-20, -10], []),
        ("[1]{angle_deg}*", ["[1]22p5x", "[1]22,75x", "[1]+100"], [22.5, 22.75, 100], []),
    ],
)
def test_the_numbers_in_names(pattern, names, angles_deg, warned):
    for name in names:
        save_sweep(f"{name}.s2p")
    scan = gather(f"{pattern}.s2p", detector_axis_deg=0)
    assert (scan["angle_deg"].values.tolist(), codes(scan.read_warnings)) == (angles_deg, warned)


def test_sweeps_are_conjugated_and_a_folders_name_is_a_further_axis(thzpol):
    for kelvin in (80, 300):
        Path(f"{kelvin}K").mkdir()
        # In a Touchstone file, the vertical field lags by a quarter period if it is -i.
        for angle_deg, s21 in ((0, 2), (90, -2j)):
            save_sweep(f"{kelvin}K/{angle_deg}.s2p", s21, (5, 75, 90))
    save_sweep("air.s2p", 4, (5, 75, 90))
    Path("80K/notes.txt").touch()
    pattern = "{temperature_k}K/{analyzer_deg}.s2p"
    result = thzpol("gather", pattern, "--reference", "air.s2p", "--save", "t.csv", "--json").json
    assert result["warning_codes"] == ["files_not_matched", "frequencies_left_out"]
    assert "notes.txt" in result["warnings"][0]
    assert pd.read_csv("t.csv").iloc[-1].to_dict() == pytest.approx(
        {
            "temperature_k": 300,
            "analyzer_deg": 90,
            "frequency_thz": 0.09,
            "field_re": 0,
            "field_im": 0.5,
        }
    )
    scan = gather(pattern, reference="air.s2p")
    xr.testing.assert_identical(
        scan.assign_attrs(read_warnings=scan.read_warnings[2:]), read_table("t.csv")
    )
    assert with_stokes(scan)["ellipticity_deg"].values == pytest.approx(np.full((2, 2), 45))


def test_repeats_are_named_and_averaged():
    save_sweep("a_0.s2p", 1)
    save_sweep("b_0.s2p", 3)
    scan = gather("*_{analyzer_deg}.s2p")
    assert codes(scan.read_warnings) == ["files_repeat"]
    assert scan["field_re"].values == pytest.approx(2)


class Unpickled:
    def __reduce__(self):
        return Path("unpickled").touch, ()


@pytest.mark.parametrize(
    ("spoil", "arguments", "cause"),
    [
        (None, ["x{angle_deg}.s2p"], "no file matches"),
        (None, ["*{angle_deg}*"], "more than one number"),
        (None, ["{angle_deg}.s{angle_deg}p"], "stands twice"),
        (None, ["{frequency_thz}.s2p"], "from inside the files"),
        (None, ["*.s2p", "--reference", "*"], "also a reference"),
        (None, ["*.s2p", "--reverse-time"], "only traces"),
        (lambda: save_trace("air.txt", (1, 9)), ["*.s2p", "--reference", "air.txt"], "one kind"),
        (lambda: save_sweep("9.s2p", 1, (75, 91, 110)), ["*.s2p"], "not those of 0.s2p"),
        (lambda: save_sweep("0.s2p", 1, (1, 2)), ["*.s2p"], "outside 0.01 to 10 THz"),
        (lambda: save_sweep("0.s2p", 0), ["*.s2p"], "no transmission"),
        (lambda: Path("9.s2p").write_text("# GHz S RI R 50\n75 1 0 1"), ["*.s2p"], "cut off"),
        (lambda: Path("9.s2p").write_bytes(pickle.dumps(Unpickled())), ["*.s2p"], "no Touchstone"),
        (lambda: save_trace("dark.txt", (0, 9)), ["*.txt"], "dark.txt"),
        (lambda: save_trace("a.txt", (1, 9)), ["*.txt", "--gate-ps", 0.2], "--gate-ps is 1 or"),
    ],
)
def test_what_cannot_be_gathered(thzpol, spoil, arguments, cause):
    save_sweep("0.s2p")
    if spoil:
        spoil()
    thzpol("gather", *arguments, "--save", "t.csv").refused(cause)
    assert not (Path("t.csv").exists() or Path("unpickled").exists())


@pytest.mark.parametrize("direction", [1, -1])
def test_a_drifting_delay_is_divided_out_in_the_order_of_the_names(direction):
    for place in range(8, 13):
        size, at_ps = 1 + place / 50, 15 + 0.2 * place
        if place in (8, 12):
            save_trace(f"{place}_air.txt", (size, at_ps), direction=direction)
        else:
            name = f"{place}_a{-place}.txt"
            save_trace(name, (size / 2, at_ps + 30), start_ps=20, direction=direction)
    options = {"reference": "*_air.txt", "detector_axis_deg": 0}
    scan = gather("*_a{angle_deg}.txt", reverse_time=direction < 0, **options)
    assert scan.read_warnings == []
    assert scan["frequency_thz"][-1] > 2.5
    error = np.abs(fields_of(scan) - delay(scan, 30)[:, None] / 2)
    assert (error < 4 * scan["field_sd"]).all()
    assert error.median() < 1e-3
    backwards = gather("*_a{angle_deg}.txt", reverse_time=direction > 0, **options)
    assert codes(backwards.read_warnings) == ["sample_before_reference"]


def test_references_that_follow_no_drift():
    for name, size in (("air1", 1), ("air2", 2), ("sample", 1)):
        save_sweep(f"{name}.s2p", size)
    scan = gather("s*", reference="air*", detector_axis_deg=0)
    assert codes(scan.read_warnings) == ["references_not_interleaved", "references_differ"]
    assert scan["field_re"].values == pytest.approx(0.5)


def test_one_gate_holds_both_axes_and_a_crossed_trace_but_no_echo():
    pulses = {0: (1, 15), 45: (0.002, 20), 90: (-0.6, 27)}
    for angle_deg, pulse in pulses.items():
        save_trace(f"{angle_deg}.txt", pulse, (0.1, 40))
    assert codes(gather("{analyzer_deg}.txt").read_warnings) == ["echoes_kept"]
    scan = gather("{analyzer_deg}.txt", gate_ps=6).sel(frequency_thz=slice(0.3, 1.3))
    first, crossed, last = fields_of(scan).values[0].T
    assert len(first) >= 21
    assert last / first == pytest.approx(-0.6 * delay(scan, 12), abs=1e-3)
    assert crossed / first == pytest.approx(0.002 * delay(scan, 5), abs=2e-4)


def test_the_noise_is_stated_and_neighbouring_bands_do_not_share_it():
    for number in range(30):
        save_trace(f"{number}.txt", (1, 20), noise=1e-3)
    scan = gather("{x_mm}.txt", detector_axis_deg=0).squeeze()
    noise = ((fields_of(scan) - fields_of(scan).mean("x_mm")) / scan["field_sd"]).values
    assert noise.real.std() == pytest.approx(1, abs=0.1)
    assert abs(np.mean(noise[:, 1:] * noise[:, :-1].conj())) / 2 < 0.2


def test_a_noisy_reference_adds_nothing_to_the_scatter_of_the_readings():
    save_trace("air.txt", (1, 20), noise=5e-3)
    for number in range(20):
        save_trace(f"{number}.txt", (1, 20), noise=1e-3)
    scan = gather("{x_mm}.txt", reference="air.txt", detector_axis_deg=0).squeeze()
    noise = ((fields_of(scan) - fields_of(scan).mean("x_mm")) / scan["field_sd"]).values
    assert noise.real.std() == pytest.approx(1, abs=0.12)


def test_a_quarter_wave_plate_in_the_w_band(shared_data, thzpol):
    pattern = shared_data / "wband-qwp-september" / "Polarisator_{analyzer_deg}deg*.s2p"
    tabulated = {"frequency_thz": [0.075, 0.08, 0.09, 0.1, 0.11]}
    scan = with_stokes(gather(pattern, detector_axis_deg=88.75))
    assert scan["field_re"].shape == (1, 2251, 19)
    assert scan["ellipticity_deg"].sel(tabulated).values[0] == pytest.approx(
        [-40.75, -42.64, -43.44, -43.92, -43.68], abs=0.02
    )
    assert thzpol("gather", pattern, "--power", "--save", "power.csv").status == 0
    power = with_stokes(read_table("power.csv", detector_axis_deg=88.75))
    assert {band.bandwidth for band in scan_states(power).bands} == {0}
    assert power["dolp"].sel(tabulated).values[0] == pytest.approx(
        [0.139, 0.093, 0.074, 0.050, 0.049], abs=0.002
    )


def gathered(thzpol, folder, pattern, reference, frequencies_thz):
    """The fields by angle and frequency, as anyone would read them."""
    options = "--reference", folder / reference, "--reverse-time", "--save", "t.csv"
    assert thzpol("gather", folder / pattern, *options).status == 0
    table = pd.read_csv("t.csv").eval("field = field_re + 1j * field_im", engine="python")
    return table.pivot(index="angle_deg", columns="frequency_thz", values="field")[frequencies_thz]


def test_a_turning_waveplate_of_pla(shared_data, thzpol):
    folder = shared_data / "tds-rotation-scan-pla"
    table = gathered(thzpol, folder, "*-{angle_deg} deg.txt", "*reference*", [0.1, 0.15, 0.2, 0.25])
    double = np.radians(2 * table.index.values)
    terms = np.column_stack([np.ones(37), np.cos(double), np.sin(double)])
    mean, b, c = np.linalg.lstsq(terms, table.values)[0]
    axis = np.arctan2(2 * (b * c.conj()).real, abs(b) ** 2 - abs(c) ** 2) / 2
    half = b * np.cos(axis) + c * np.sin(axis)
    assert np.degrees(axis / 2) == pytest.approx(13, abs=1.5)
    retardance_rad = np.angle((mean - half) / (mean + half))
    assert retardance_rad == pytest.approx([1.58, 2.05, 2.19, 2.27], abs=0.04)


def test_the_indices_of_a_printed_grating(shared_data, thzpol):
    folder, frequency_thz = shared_data / "tds-printed-grating", np.array([0.1, 0.15, 0.2])
    table = gathered(thzpol, folder, "*-{angle_deg}deg*.txt", "*-ref-*", frequency_thz)
    per_index_rad = 2 * np.pi * frequency_thz * 3.8 / 0.299792458
    n = 1.37 + np.angle(table.values * np.exp(-0.37j * per_index_rad)) / per_index_rad
    assert n[0] == pytest.approx([1.401, 1.423, 1.445], abs=0.004)
    assert n[2] == pytest.approx([1.295, 1.317, 1.361], abs=0.004)
    assert n[[1, 3], 1] == pytest.approx([1.385, 1.352], abs=0.004)


def test_an_ellipsometers_trace_whose_largest_peak_is_an_echo(shared_data):
    for name, angle_deg in (("p", 0), ("pos16", 16), ("s", 90)):
        trace = shared_data / "tds-ellipsometer" / f"cond_side_{name}.txt"
        Path(f"{angle_deg}.txt").write_bytes(trace.read_bytes())
    field = fields_of(gather("{analyzer_deg}.txt", gate_ps=4))[0]
    p, between, s = field.sel(frequency_thz=slice(0.2, 1)).values.T
    ratio = (field[:, 0] / field[:, 2]).sel(frequency_thz=[0.3, 0.5, 1])
    assert np.degrees(np.arctan(abs(ratio.values))) == pytest.approx([16.5, 16.6, 17.3], abs=0.3)
    assert np.angle(ratio, deg=True) == pytest.approx([-177.4, -175.6, -172.4], abs=1)
    a = np.radians(16)
    predicted = np.sqrt(2) * np.cos(a - np.pi / 4) * (p * np.cos(a) + s * np.sin(a))
    assert np.linalg.norm(between - predicted) < 0.03 * np.linalg.norm(p)
