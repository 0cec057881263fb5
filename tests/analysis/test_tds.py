"""Time-domain spectroscopy, on traces built echo by echo and on real files."""

import re
import shutil
import sys
from dataclasses import replace

import h5py
import numpy as np
import openpyxl
import pydotthz
import pytest
from thzpy import timedomain, transferfunctions

from thzpol_ophyd.analysis import fit_birefringence
from thzpol_ophyd.analysis.tds import Trace, measure_material
from thzpol_ophyd.config import load_config
from thzpol_ophyd.errors import InputError
from thzpol_ophyd.files import read_trace

C_MM_PS = 0.299792458


def pulse(time_ps):
    return -time_ps * np.exp(-((time_ps / 0.35) ** 2))


def write_trace(name, index=1.0, thickness_mm=1.0, start_ps=0.0, step_ps=0.05, offset=0.0, sign=1):
    time_ps = start_ps + np.arange(round(90 / step_ps)) * step_ps
    r, pass_ps = (index - 1) / (index + 1), index * thickness_mm / C_MM_PS
    first_ps = 20 + pass_ps - thickness_mm / C_MM_PS
    signal = sum(
        (1 - r**2) * r ** (2 * m) * pulse(time_ps - first_ps - 2 * m * pass_ps) for m in range(12)
    )
    noise = np.random.default_rng(len(name)).normal(0, 1e-6, len(time_ps))
    np.savetxt(name, np.column_stack([sign * time_ps, signal + noise + offset])[::sign])
    return name


def at(result, values, frequency_thz):
    return np.interp(frequency_thz, result["frequency_thz"], np.array(values, float))


def one(folder, pattern):
    return sorted(folder.glob(pattern))[0]


@pytest.mark.parametrize("thickness_mm", [0.15, 1.0, 3.0])
def test_two_axes_on_different_windows_and_steps(thzpol, folder, thickness_mm):
    first = write_trace("o.txt", 2.108, thickness_mm, start_ps=5, step_ps=0.04, offset=3)
    second = write_trace("ee.txt", 2.155, thickness_mm)
    result = thzpol(
        "tds",
        write_trace("air.txt"),
        first,
        second,
        "--thickness-mm",
        thickness_mm,
        "--out",
        ".",
        "--json",
    ).json
    band = np.linspace(0.2, 1.5, 14)
    sample = result["samples"][0]
    assert at(result, sample["n"], band) == pytest.approx(2.108, abs=1e-3)
    assert at(result, sample["alpha_per_cm"], band) == pytest.approx(0, abs=0.1)
    assert at(result, result["delta_n"], band) == pytest.approx(0.047, abs=1e-3)
    assert at(result, result["retardance_deg"], 1) == pytest.approx(56.44 * thickness_mm, rel=0.02)


def test_a_sample_that_comes_first(thzpol, folder):
    files = write_trace("air.txt", sign=-1), write_trace("plate.txt", 2.0, sign=-1)
    thzpol("tds", *files, "--thickness-mm", 1).refused("--reverse-time", "swapped")
    result = thzpol("tds", *files, "--thickness-mm", 1, "--reverse-time", "--json").json
    assert at(result, result["samples"][0]["n"], 0.5) == pytest.approx(2, abs=1e-3)


def test_a_filter_becomes_a_bands_passband(thzpol, folder):
    time_ps, f_thz = np.loadtxt(write_trace("air.txt"))[:, 0], np.fft.rfftfreq(1800, 0.05)
    damping = 0.12 * 0.37 * f_thz
    resonance = 0.8 * damping / (damping + 1j * (f_thz**2 - 0.37**2))
    for name, field in (("passed.txt", resonance), ("crossed.txt", 0.01 * resonance)):
        np.savetxt(
            name, np.column_stack([time_ps, np.fft.irfft(np.fft.rfft(pulse(time_ps - 20)) * field)])
        )
    result = thzpol(
        "passband",
        "air.txt",
        "passed.txt",
        "crossed.txt",
        "--save",
        "band.csv",
        "--out",
        ".",
        "--json",
    ).json
    assert (result["centre_thz"], result["bandwidth"]) == pytest.approx((0.37, 0.12), abs=0.002)
    assert result["extinction_db"] == pytest.approx(40, abs=0.1)
    (band,) = load_config(
        {"wheel": {"bands": [{"frequency_thz": 0.37, "curve": "band.csv"}]}}
    ).wheel.bands
    assert band.curve.at([0.37, 0.37 * 1.062]) == pytest.approx([0.64, 0.32], abs=0.02)


@pytest.mark.parametrize(
    ("name", "reference", "sample", "thickness_mm", "options", "expected"),
    [
        ("birefringent-ceramic", "*ref1*", "*-0deg*", 5.035, [], {0.5: 3.1402, 1: 3.1467}),
        ("birefringent-ceramic", "*ref2*", "*-90deg*", 5.035, [], {0.5: 3.0818, 1: 3.0860}),
        ("birefringent-ceramic", "*ref3*", "*-180deg*", 5.035, [], {0.5: 3.1388, 1: 3.1448}),
        (
            "printed-grating",
            "*-ref-*",
            "*-0deg-*",
            3.8,
            ["--reverse-time"],
            {0.1: 1.401, 0.15: 1.423, 0.2: 1.445},
        ),
        (
            "printed-grating",
            "*-ref-*",
            "*-90deg-*",
            3.8,
            ["--reverse-time"],
            {0.1: 1.295, 0.15: 1.317, 0.2: 1.361},
        ),
        ("quartz-silicon", "REF_AIR_Quartz.txt", "Quartz_450um.txt", 0.45, [], {0.5: 2.130}),
        ("quartz-silicon", "REF_AIR_Silicon.txt", "Silicon_380um.txt", 0.38, [], {0.5: 3.455}),
        ("dotthz-lactose", "Lactose.thz", "Lactose.thz", 2.65, [], {0.5: 1.467}),
        ("dotthz-lactose", "PLA_DR.thz", "PLA_DR.thz", 0.91, [], {0.5: 1.647}),
        ("dotthz-lactose", "PLA_DR.thz", "PLA_DR.thz", 1.64, [], {0.5: 1.654}),
        ("dotthz-lactose", "PLA_DR.thz", "PLA_DR.thz", 2.34, [], {0.5: 1.655}),
        ("teraview-pvdf", "*.thz", "*.thz", 0.52, [], {0.5: 1.570, 1: 1.548}),
        ("teraview-pvdf", "*.tprj", "*.tprj", 0.52, ["--measurement", 2], {0.5: 1.567, 1: 1.544}),
    ],
)
def test_real_indices(
    thzpol, shared_data, name, reference, sample, thickness_mm, options, expected
):
    files = (one(shared_data / f"tds-{name}", pattern) for pattern in (reference, sample))
    result = thzpol("tds", *files, "--thickness-mm", thickness_mm, *options, "--json").json
    found = at(result, result["samples"][0]["n"], list(expected))
    assert found == pytest.approx(list(expected.values()), abs=0.01)


def test_every_real_trace_is_read(shared_data):
    not_traces = ("_D=", "notes_", "two-channel-prism")
    paths = [
        p for p in shared_data.glob("tds-*/*") if not any(word in str(p) for word in not_traces)
    ]
    assert len(paths) > 90
    assert all(len(read_trace(path).signal) > 600 for path in paths)


def test_real_delays_and_a_reference_in_a_third_column(thzpol, shared_data):
    files = (
        one(shared_data / "tds-menlo-silicon", p) for p in ("*Air_Purged*", "*Silicon_Purged*")
    )
    result = thzpol("tds", *files, "--thickness-mm", 1, "--json").json
    assert result["samples"][0]["delay_ps"] == pytest.approx(8.04, abs=0.05)
    both = shared_data / "tds-toptica-catx" / "Gua_5percent_105K.csv"
    (sample,) = thzpol("tds", both, both, "--thickness-mm", 1, "--json").json["samples"]
    assert ("column 3" in sample["reference"], "column 2" in sample["name"]) == (True, True)


def test_agrees_with_thzpy_on_its_own_example(thzpol, shared_data):
    path = shared_data / "tds-dotthz-lactose" / "PLA_DR.thz"
    with pydotthz.DotthzFile(path, "r") as file:
        name = list(file.keys())[-1]
        traces = [np.array(file[name].datasets[key])[:, ::-1].T for key in ("Sample", "Reference")]
    windowed = timedomain.common_window(traces, 15)
    theirs = transferfunctions.uniform_slab(
        2.34,
        *windowed,
        upsampling=3,
        min_frequency=0.2,
        max_frequency=1.5,
        all_optical_constants=True,
    )
    ours = thzpol("tds", path, path, "--thickness-mm", 2.34, "--measurement", name, "--json").json
    band = np.linspace(0.4, 1, 7)
    for mine, key, within in (
        ("n", "refractive_index", 0.003),
        ("alpha_per_cm", "absorption_coefficient", 0.7),
    ):
        expected = np.interp(band, theirs["frequency"], np.real(theirs[key]))
        assert at(ours, ours["samples"][0][mine], band) == pytest.approx(expected, abs=within)


def test_the_papers_validation_on_a_real_ceramic(thzpol, shared_data, folder, make_lab):
    files = [
        one(shared_data / "tds-birefringent-ceramic", p)
        for p in ("*ref2*", "*-90deg*", "*ref1*", "*-0deg*")
    ]
    saved = ("--save", "tds.csv", "--save-sample", "axes.csv")
    tds = thzpol("tds", *files, "--thickness-mm", 5.035, *saved, "--json").json
    assert at(tds, tds["delta_n"], 1) == pytest.approx(0.061, abs=0.003)

    sample = {"name": "ceramic", "thickness_mm": 5.035, "n_ordinary": 3.08}
    lab = make_lab({"sample": sample}, specimen="measured", specimen_file="axes.csv")
    lab.calibrate()
    delta_n = fit_birefringence(lab.turn(0, 180, 19)).delta_n
    assert delta_n == pytest.approx(
        at(tds, tds["delta_n"], np.linspace(0.21, 0.44)).mean(), abs=0.003
    )
    beside = thzpol("fit", "last", "--catalog", "runs", "--tds", "tds.csv", "--out", ".", "--json")
    assert beside.json["delta_n"] == pytest.approx(delta_n)


def delayed_pair(index, thickness_mm, width_ps=0.3, step_ps=0.05, window_ps=40):
    time_ps, rng = np.arange(0, window_ps, step_ps), np.random.default_rng(1)
    traces = []
    for delay_ps in (0, (index - 1) * thickness_mm / 0.299792458):
        since = (time_ps - window_ps / 4 - delay_ps) / width_ps
        traces.append(Trace(time_ps, since * np.exp(-(since**2)) + rng.normal(0, 1e-4, len(since))))
    return tuple(traces)


@pytest.mark.parametrize("thickness_um", [2000, 450, 50, 25])
def test_micrometres_given_as_millimetres_are_refused(thickness_um):
    with pytest.raises(InputError, match=f"thickness_mm as {thickness_um / 1000:g}"):
        measure_material([delayed_pair(2.0, thickness_um / 1000)], thickness_um)


def test_a_thick_foam_is_measured_with_a_warning():
    spectra = measure_material([delayed_pair(1.015, 30)], 30)
    assert np.median(spectra.samples[0].n) == pytest.approx(1.015, abs=1e-4)
    assert spectra.warnings[0].code == "index_of_foam"


@pytest.mark.parametrize(("width_ps", "step_ps"), [(0.04, 0.01), (0.06, 0.02), (0.15, 0.1)])
def test_a_pulse_with_signal_where_the_noise_floor_is_taken(width_ps, step_ps):
    pair = delayed_pair(1.6, 0.2, width_ps, step_ps, window_ps=12)
    spectra = measure_material([pair], 0.2)
    assert spectra.frequency_thz[-1] > 4
    assert np.median(spectra.samples[0].n) == pytest.approx(1.6, abs=2e-3)
    assert spectra.samples[0].echoes == ("gate" if width_ps == 0.04 else "model")


def test_traces_on_the_sheets_of_one_workbook(thzpol, folder):
    book = openpyxl.Workbook()
    for name, trace in zip(("air", "plate"), delayed_pair(1.6, 1), strict=True):
        sheet = book.create_sheet(name)
        for row in [("time_ps", "signal"), *zip(trace.time_ps, trace.signal, strict=True)]:
            sheet.append(row)
    book.save("both.xlsx")
    command = ("tds", "both.xlsx", "both.xlsx", "--thickness-mm", 1, "--json")
    result = thzpol(*command, "--sheet", "air", "--sheet", 3).json
    assert np.median(result["samples"][0]["n"]) == pytest.approx(1.6, abs=1e-3)
    thzpol(*command).refused("sheet")


def test_results_repeat_what_the_reader_remarked():
    air, plate = delayed_pair(1.6, 1)
    air = replace(air, read_warnings=("A row was left out.",))
    assert measure_material([(air, plate), (air, plate)], 1).warnings == ("A row was left out.",)


def pair_with_a_line(depth, width_thz, line_thz):
    """1 mm of a Lorentz oscillator that takes the field down by about e^-depth, and its index."""

    def index(f_thz):
        strength = 3.2 * depth * width_thz * C_MM_PS / np.pi
        return np.sqrt(1.6**2 + strength / (line_thz**2 - f_thz**2 - 2j * width_thz * f_thz))

    time_ps, f_thz = np.arange(16_000) * 0.05, np.fft.rfftfreq(16_000, 0.05)
    n, air = index(f_thz), pulse(time_ps - 10)
    field = 4 * n / (n + 1) ** 2 * np.exp(2j * np.pi * f_thz * (n - 1) / C_MM_PS)
    signals = np.array([air, np.fft.irfft(np.fft.rfft(air) * field.conj())])[:, :1200]
    signals += np.random.default_rng(0).normal(0, 1e-4, signals.shape)
    return tuple(Trace(time_ps[:1200], signal) for signal in signals), index


@pytest.mark.parametrize(
    "line", [(6, 0.01, 1.37), (10, 0.03, 0.9), (30, 0.01, 1.2), (15, 0.04, 0.5)]
)
def test_a_line_that_slips_the_phase_is_named(line):
    pair, index = pair_with_a_line(*line)
    spectra = measure_material([pair], 1)
    (warning,) = (each for each in spectra.warnings if each.code == "phase_lost")
    (named_thz,) = re.findall(r"(\S+) THz", warning)
    assert float(named_thz) == pytest.approx(line[2], abs=0.1)
    below = spectra.frequency_thz < float(named_thz) - 0.2
    right = index(spectra.frequency_thz[below]).real
    assert spectra.samples[0].n[below] == pytest.approx(right, abs=0.01)


@pytest.mark.parametrize("line", [(1, 0.01, 1.37), (2, 0.03, 0.9), (4, 0.1, 1.2)])
def test_a_line_that_is_followed_gets_no_warning(line):
    pair, index = pair_with_a_line(*line)
    spectra = measure_material([pair], 1)
    assert spectra.warnings == ()
    found = np.interp(1.7, spectra.frequency_thz, spectra.samples[0].n)
    assert found == pytest.approx(index(1.7).real, abs=0.005)


def write_dotthz(names, reference_scale=1, mode="THz-TDS/Transmission"):
    air, plate = delayed_pair(1.6, 1)
    with h5py.File("plate.thz", "w", libver="latest") as file:
        group = file.create_group("plate")
        group.attrs.update(dsDescription=names, mode=mode, thzVer="1.00")
        group["ds1"] = np.column_stack([plate.time_ps, plate.signal])
        group["ds2"] = np.column_stack([air.time_ps, reference_scale * air.signal])
    return "tds", "plate.thz", "plate.thz", "--thickness-mm", "1", "--json"


def test_a_reference_that_is_weaker_than_the_sample(thzpol, folder):
    assert thzpol(*write_dotthz("Sample,Baseline")).json["warnings"] == []
    result = thzpol(*write_dotthz("Sample,Baseline", 0.02)).json
    assert result["warning_codes"] == ["transmission_above_one"]
    assert "50 times" in result["warnings"][0]


@pytest.mark.parametrize("mode", ["Reflection", "THz-TDS/reflection", "ATR"])
def test_a_reflection_is_read_but_not_taken_for_a_transmission(thzpol, folder, mode):
    thzpol(*write_dotthz("Sample,Reference", mode=mode)).refused("in reflection")
    assert len(read_trace("plate.thz").signal) == 800


@pytest.mark.skipif(sys.platform == "win32", reason="Windows lets nobody read a locked file")
def test_a_file_that_is_open_for_writing_is_not_called_damaged(thzpol, folder):
    command = write_dotthz("Sample,Reference")
    with h5py.File("plate.thz", "r+"):
        thzpol(*command).refused("open in another program")
        # A copy carries the mark by which HDF5 tells other processes that the file is open.
        shutil.copyfile("plate.thz", "copy.thz")
    with pytest.raises(InputError, match="open in another program"):
        read_trace("copy.thz")
