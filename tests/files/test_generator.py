"""Tables with a polarizer or a retarder before the sample, and with wavelengths."""

import json
from itertools import product

import h5py
import numpy as np
import pandas as pd
import pytest
import xarray as xr

from tests.notices import codes
from thzpol_ophyd.analysis import with_stokes
from thzpol_ophyd.dataset import build_scan, read_netcdf, scan_states, with_generator_states
from thzpol_ophyd.errors import InputError
from thzpol_ophyd.files import read_table, write_table
from thzpol_ophyd.files.nexus import write_nexus
from thzpol_ophyd.optics import PAPER_WHEEL, AnalyzerState, AnalyzerStates, Band, Retarder

ANGLES = ["polarizer_deg", "input_retarder_deg", "retarder_deg", "analyzer_deg"]
ANALYZERS = (0, 60, 120)
SCHEMES = {
    "dual retarder": [(0, 12 * k, 60 * k, 0) for k in range(31)],
    "polarizer": [(p, None, None, a) for p in (0, 30, 60) for a in ANALYZERS],
    "fixed polarizer": [(45, None, None, a) for a in ANALYZERS],
    "both on a grid": list(product((0, 45), (0, 30, 60), (0, 30, 60, 135), [0])),
    "both together": [(p, 2 * p, None, a) for p in (0, 20, 40, 60) for a in ANALYZERS],
    "retarder taken out": [(0, q, None, a) for q in (None, 30, 60) for a in ANALYZERS],
    "analyzer follows": [(p, None, None, p + a) for p in (0, 20, 40) for a in ANALYZERS],
}


def mark(angles, x_mm, wavelength_nm):
    """A reading that tells in which row it stood."""
    weights = (1, 2**0.5, 3**0.5, 5**0.5)
    own = sum(w * (-7 if a is None else a) for w, a in zip(weights, angles, strict=True))
    return 100 + own + x_mm / 10 + wavelength_nm / 1e4


def long_table(saved, scheme, places=(0, 1)):
    rows = [
        [x, nm, *("" if a is None else a for a in angles), mark(angles, x, nm)]
        for x, nm, angles in product(places, (500, 600), SCHEMES[scheme])
    ]
    table = pd.DataFrame(rows, columns=["x_mm", "wavelength_nm", *ANGLES, "intensity"])
    table = table.loc[:, (table != "").any()].iloc[:, int(len(places) == 1) :]
    return saved(table.to_csv(index=False, lineterminator="\n"))


def assert_marked(scan):
    states = scan_states(scan).states
    places = scan.x_mm.values if "x_mm" in scan.coords else [0]
    cells = product(places, scan.wavelength_nm.values, states)
    marks = [mark(state.angles_deg.values(), x, nm) for x, nm, state in cells]
    assert scan.intensity.values.ravel() == pytest.approx(marks, abs=1e-9)


@pytest.mark.parametrize("places", [[0], [0, 1]])
@pytest.mark.parametrize("scheme", SCHEMES)
def test_every_reading_finds_its_state(saved, scheme, places):
    scan = with_generator_states(read_table(long_table(saved, scheme, places)))
    assert scan.intensity.dims == ("x_mm" if places[1:] else "point", "frequency_thz", "state")
    assert {tuple(s.angles_deg.values()) for s in scan_states(scan).states} == {*SCHEMES[scheme]}
    assert scan.frequency_thz.values == pytest.approx([499.654097, 599.584916])
    assert_marked(scan)
    assert_marked(scan.sortby("state", ascending=False).sortby("wavelength_nm").isel(state=[2, 0]))
    assert with_generator_states(scan) is scan


@pytest.mark.parametrize("is_folded", [False, True])
@pytest.mark.parametrize("scheme", SCHEMES)
def test_exports_read_back_whole(saved, tmp_path, scheme, is_folded):
    scan = read_table(long_table(saved, scheme))
    scan = with_generator_states(scan) if is_folded else scan
    write_table(scan, tmp_path / "scan.csv")
    xr.testing.assert_identical(read_table(tmp_path / "scan.csv"), scan)
    scan.to_netcdf(tmp_path / "scan.nc")
    xr.testing.assert_identical(read_netcdf(tmp_path / "scan.nc"), scan)
    write_nexus(scan, tmp_path / "scan.nxs", start_time=0)
    with h5py.File(tmp_path / "scan.nxs") as file:
        entry = file["entry"]
        assert json.loads(entry["provenance/states/data"][()]) == scan.states
        assert entry["intensity/wavelength_nm"][()].tolist() == [600, 500]
        assert np.moveaxis(entry["intensity/intensity"], (0, 1), (-2, -1)) == pytest.approx(
            scan.intensity.values, nan_ok=True
        )
        assert entry[entry.attrs["default"]].attrs["NX_class"] == "NXdata"
        assert all(name in entry["readings"] for name in ANGLES[:1] if name in scan.coords)


def test_a_grid_keeps_its_axis_and_can_be_selected(saved):
    scan = read_table(long_table(saved, "polarizer"))
    assert scan.intensity.dims == ("polarizer_deg", "x_mm", "frequency_thz", "analyzer_deg")
    assert scan.read_warnings == []
    assert_marked(with_generator_states(scan.isel(polarizer_deg=1, x_mm=0).drop_vars("x_mm")))
    for chosen, count in ((30, 3), ([60, 0], 6)):
        part = scan.sel(polarizer_deg=chosen, analyzer_deg=[120, 0, 60]).isel(frequency_thz=[1])
        folded = with_generator_states(part)
        assert folded.sizes["state"] == count
        assert_marked(folded)


def test_stokes_values_belong_to_one_setting(saved):
    rows = [[p, a, np.cos(np.radians(p - a)) ** 2] for p in (10, 40) for a in ANALYZERS]
    scan = with_stokes(read_table(saved([["polarizer_deg", "analyzer_deg", "intensity"], *rows])))
    assert scan.aolp_deg.values[:, 0] == pytest.approx([10, 40])
    assert "aolp_deg" not in with_generator_states(scan)


def test_a_polarizer_that_is_the_only_angle_is_the_analyzer(saved):
    scan = read_table(saved("polarizer_deg,intensity\n0,1\n60,0.25\n120,0.25\n"))
    assert scan.analyzer_deg.values.tolist() == [0, 60, 120]
    assert codes(scan.read_warnings) == ["angle_taken_as_analyzer"]


@pytest.mark.parametrize("scheme", ["dual retarder", "polarizer"])
def test_a_state_that_is_repeated_is_averaged(saved, scheme):
    path = long_table(saved, scheme, [0])
    *row, reading = path.read_text().splitlines()[1].split(",")
    once = with_generator_states(read_table(path))
    path.write_text(path.read_text() + ",".join([*row, str(float(reading) + 2)]) + "\n")
    change = (with_generator_states(read_table(path)).intensity - once.intensity).values
    assert (change.sum(), change[0, 1, 0]) == pytest.approx((1, 1))


def test_a_known_generator_lends_its_retarders(saved):
    mine = AnalyzerStates(
        id="mine",
        bands=map(Band.of_wavelength, (600, 500)),
        states=[
            AnalyzerState.at(**dict(zip(ANGLES, angles, strict=True)))
            for angles in reversed(SCHEMES["both on a grid"])
        ],
        retarder=Retarder(),
        input_retarder=Retarder(retardance_deg=80),
    )
    scan = read_table(long_table(saved, "both on a grid"), mine)
    assert scan_states(scan) == mine
    assert_marked(scan)


@pytest.mark.parametrize("retarders", [(0, 30), ("", 30)])
def test_a_wide_table_with_a_generator(saved, retarders):
    header = ["Input QWP (°)", "Polariser angle (°)", "Wavelength (µm)", "i0", "i60", "i120"]
    rows = [
        [q, p, 0.5, *(mark((p, None if q == "" else q, None, a), 0, 500) for a in ANALYZERS)]
        for q, p in product(retarders, (0, 45))
    ]
    scan = with_generator_states(read_table(saved([header, *rows])))
    assert scan.sizes["state"] == 12
    assert_marked(scan)


def test_passes_readings_and_the_empty_beam_are_folded():
    light = np.arange(6 * 16.0).reshape(6, 4, 4)
    positions = {"field_t": [0, 1, 0] * 2, "polarizer_deg": [0] * 3 + [45] * 3}
    options = {"per_point": {"time_s": range(6)}, "units": {"field_t": "T"}, "keep_repeats": True}
    scan = build_scan(positions, light, light / 10, PAPER_WHEEL, **options)
    scan["reference_intensity"] = ("reference", "frequency_thz", "analyzer_deg"), light[:1]
    folded = with_generator_states(scan)
    assert (folded.field_t.values.tolist(), folded.field_t.units) == ([0, 1, 0], "T")
    assert folded.intensity_sd.values == pytest.approx(np.dstack([light[:3], light[3:]]) / 10)
    assert folded.time_s.values.tolist() == [1.5, 2.5, 3.5]
    assert "reference" not in folded.dims
    assert codes(folded.read_warnings) == ["readings_missing"]
    with pytest.raises(InputError, match="repeated more often"):
        with_generator_states(scan.isel(point=slice(1, None)))

    one = scan.isel(point=[0, 1]).drop_vars("polarizer_deg").assign_coords(polarizer_deg=0.0)
    assert with_generator_states(one).reference_intensity.values.tolist() == light[:1].tolist()
    one = one.swap_dims(point="field_t").drop_vars("point")
    other = one.assign(reference_intensity=2 * one.reference_intensity)
    both = xr.concat([one, other.assign_coords(polarizer_deg=45.0)], "polarizer_deg", "all")
    empty_beam = with_generator_states(both).reference_intensity
    assert empty_beam.values.tolist() == np.dstack([light[:1], 2 * light[:1]]).tolist()


@pytest.mark.parametrize("identity", [["point"], ["thickness_mm", "n_ordinary"]])
def test_listed_points_are_joined_in_any_order(saved, identity):
    order = [(0, 3), (0, 7), (45, 7), (45, 3)]
    rows = [[*[n] * len(identity), p, n, n, n] for p, n in order]
    scan = read_table(saved([[*identity, "polarizer_deg", "i0", "i60", "i120"], *rows]))
    folded = with_generator_states(scan)
    assert folded[identity[0]].values.tolist() == [3, 7]
    assert folded.intensity.values[:, 0].tolist() == [[3] * 6, [7] * 6]


def test_a_wavelength_beside_a_terahertz_frequency_is_no_band(saved):
    rows = [[nm, 0.3, a, nm] for nm in (800, 1550) for a in ANALYZERS]
    scan = read_table(saved([["wavelength_nm", "frequency_thz", "analyzer_deg", "signal"], *rows]))
    assert scan.intensity.dims == ("wavelength_nm", "frequency_thz", "analyzer_deg")


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("wavelength_nm,analyzer_deg,intensity\n0.5,0,1\n0.5,60,1\n", "line 2.*outside 100 nm"),
        ("polarizer_deg,input_retarder_deg,intensity\n0,0,1\n0,30,1\n", "missing column analyzer"),
        ("polarizer_deg,analyzer_deg,reading\n0,0,1\n0,60,1\n", "missing column intensity"),
        ("polarizer_deg,analyzer_deg,intensity\n0,0,1\n3O,0,1\n", "line 3.*not a number"),
    ],
)
def test_refusals(saved, text, words):
    with pytest.raises(InputError, match=words):
        read_table(saved(text))


def test_the_real_dual_retarder(shared_data):
    path = shared_data / "mueller-uah" / "air.csv"
    scan, rows = read_table(path).sortby("wavelength_nm"), pd.read_csv(path)
    assert scan.intensity.shape == (1, 12, 61)
    assert scan.intensity.values.ravel() == pytest.approx(rows.intensity.values)
    angles = [list(state.angles_deg.values()) for state in scan_states(scan).states]
    assert angles == rows[ANGLES].values[:61].tolist()
    assert scan.read_warnings == []
