"""The simulated samples, against GeneralTmm, tmm and closed forms."""

import numpy as np
import pytest
import tmm
from GeneralTmm import Material, Tmm
from hypothesis import given, settings
from hypothesis import strategies as st

from tests.oracle import berreman
from thzpol_ophyd.config import load_config
from thzpol_ophyd.errors import InputError
from thzpol_ophyd.optics import PAPER_WHEEL, Passband, named_material
from thzpol_ophyd.sim import Bench
from thzpol_ophyd.sim.samples._layered import true_plates
from thzpol_ophyd.sim.samples._pose import true_tilt
from thzpol_ophyd.sim.samples._spectra import true_spectrum

C_MM_THZ = 0.299792458
WAFER = "standard:0.525:3.4175"


def bench_at(angle_deg=0.0, **simulation):
    simulation = {"noise": False, "flaws": False, "size_mm": 1000, **simulation}
    bench = Bench(load_config({"simulation": simulation}))
    bench.follow("rotation", lambda: angle_deg)
    return bench


def stokes_of(field):
    x, y = field
    cross = 2 * np.conj(x) * y
    return [abs(x) ** 2 + abs(y) ** 2, abs(x) ** 2 - abs(y) ** 2, cross.real, cross.imag]


def complex_index(n, alpha_per_cm, frequency_thz):
    return n + 1j * alpha_per_cm / 10 * C_MM_THZ / frequency_thz / (4 * np.pi)


def tmm_power(index, thickness_mm, frequency_thz):
    thicknesses = [np.inf, thickness_mm, np.inf]
    return tmm.coh_tmm("s", [1, index, 1], thicknesses, 0, C_MM_THZ / frequency_thz)["T"]


LAYERS = st.fixed_dictionaries(
    {
        "thickness_mm": st.floats(0.01, 3),
        "n_ordinary": st.floats(1.3, 3.5),
        "delta_n": st.floats(0.01, 0.3),
        "axis_deg": st.floats(-90, 90),
        "gap_mm": st.floats(0, 0.5),
        "n_slope_per_thz": st.floats(-0.1, 0.1),
        "delta_n_slope_per_thz": st.floats(0, 0.02),
        "alpha_ordinary_per_cm": st.floats(0, 5),
        "alpha_extraordinary_per_cm": st.floats(0, 5),
        "absorption_power": st.tuples(st.floats(0, 2), st.floats(0, 2)),
    }
)


@settings(max_examples=25)
@given(st.lists(LAYERS, min_size=1, max_size=4), st.floats(0.15, 0.6), st.floats(-90, 90))
def test_twisted_lossy_dispersive_stacks_agree_with_generaltmm(layers, frequency_thz, angle_deg):
    def constant(index):
        return Material(np.array([1e-6, 1.0]), np.full(2, index, dtype=complex))

    peer = Tmm(wl=C_MM_THZ / frequency_thz * 1e-3, beta=0.0)
    peer.AddIsotropicLayer(np.inf, constant(1))
    for layer in layers:
        n = layer["n_ordinary"] + layer["n_slope_per_thz"] * (frequency_thz - 0.3)
        delta_n = layer["delta_n"] + layer["delta_n_slope_per_thz"] * (frequency_thz - 0.3)
        scales = (frequency_thz / 0.3) ** np.array(layer["absorption_power"])
        alphas = scales * [layer["alpha_ordinary_per_cm"], layer["alpha_extraordinary_per_cm"]]
        ordinary, other = map(
            constant, complex_index(n + np.array([0, delta_n]), alphas, frequency_thz)
        )
        # GeneralTmm counts this angle the other way about the beam.
        axis_rad = -np.radians(layer["axis_deg"] + angle_deg)
        peer.AddIsotropicLayer(layer["gap_mm"] * 1e-3, constant(1))
        peer.AddLayer(layer["thickness_mm"] * 1e-3, ordinary, ordinary, other, 0.0, axis_rad)
    peer.AddIsotropicLayer(np.inf, constant(1))
    ours = bench_at(angle_deg, plates=layers).stokes_at(frequency_thz)[0]
    assert ours == pytest.approx(stokes_of(peer.GetAmplitudeMatrix()[2:, 0]), abs=1e-7)


def test_a_real_benchs_tilted_plates_agree_with_berremans_method():
    plates = [
        {"thickness_mm": 1, "n_ordinary": 2.1, "delta_n": 0.05, "axis_deg": 20},
        {"thickness_mm": 0.5, "n_ordinary": 3.4, "delta_n": 0, "gap_mm": 0.3},
    ]
    bench = bench_at(real_bench=True, plates=plates)
    tilt, layers = true_tilt(bench.truth()), []
    for plate in true_plates(bench.truth()):
        n = plate.n_ordinary + 0.01 * (0.4 - 0.3) + np.array([0, plate.delta_n])
        indices = complex_index(n, np.array([0.5, 0.3]) * 0.4**2, 0.4)
        layers += [
            (plate.gap_mm, 1, 1, 0),
            (plate.thickness_mm, *indices, plate.axis_deg - tilt.azimuth_deg),
        ]
    turn = berreman.rotation(tilt.azimuth_deg)
    tilted, square = (
        stokes_of((turn @ berreman.jones(0.4, layers, deg) @ turn.T)[:, 0]) for deg in (2, 0)
    )
    assert bench.stokes_at(0.4)[0] == pytest.approx(tilted, abs=1e-10)
    assert tilted != pytest.approx(square, abs=1e-4)


def test_the_reference_plate_in_a_band():
    stokes = bench_at(30).stokes(Passband(0.37, 0.15))
    assert stokes[:3] == pytest.approx([0.774406, 0.732424, 0.035627], abs=1e-6)


def test_a_rotator_alone_and_behind_a_plate():
    rotator, frequency_thz = {"rotation_deg": 12}, np.array([0.15, 0.3, 0.45])
    plate = bench_at(30).stokes_at(frequency_thz)
    for plates, before in (({"plates": []}, np.array([[1, 1, 0, 0]])), ({}, plate)):
        after = bench_at(30, rotator=rotator, **plates).stokes_at(frequency_thz)
        turned = (before[:, 1] + 1j * before[:, 2]) * np.exp(2j * np.radians([6, 12, 18]))
        assert after[:, 1] + 1j * after[:, 2] == pytest.approx(turned)


def test_a_wire_grid_passes_one_axis_and_is_an_inductance_on_a_substrate():
    for angle_deg, power in ((-20, [0.99**2] * 2), (70, [0.03**2, 0.06**2])):
        bench = bench_at(angle_deg, plates=[], wire_grid={"axis_deg": 20})
        assert bench.stokes_at([0.3, 0.6])[:, 0] == pytest.approx(power)
    on_quartz = bench_at(wire_grid={"transmission_field": 1}).stokes_at(0.37)[0, 0]
    assert on_quartz == pytest.approx(tmm_power(2.108, 1, 0.37))
    leaky = bench_at(90, wire_grid={"leak_field": 0.7, "power": 0})
    # As a transmission line: a shunt reactance, and then a section of line.
    shunt = [[1, 0], [2j * np.sqrt(1 / 0.7**2 - 1), 1]]
    n, phase = 2.155, 2 * np.pi * 0.37 * 2.155 / C_MM_THZ
    line = [[np.cos(phase), -1j * np.sin(phase) / n], [-1j * n * np.sin(phase), np.cos(phase)]]
    assert leaky.stokes_at(0.37)[0, 0] == pytest.approx(abs(2 / np.dot(shunt, line).sum()) ** 2)


def test_depolarization_by_frequency_and_by_band():
    stokes = bench_at(plates=[], depolarization={"share": 0.15, "power": 2}).stokes_at([0.3, 0.6])
    assert stokes[:, :2] == pytest.approx(np.array([[1, 0.85], [1, 0.4]]))
    bench = bench_at(plates=[], depolarization={"bands": [[0.23, 0.1], [0.33, 0.4]]})
    assert bench.stokes(Passband(0.33, 0.15)) == pytest.approx([1, 0.6, 0, 0])


def test_a_material_by_name_and_by_table():
    table = {
        "name": "wood",
        "frequency_thz": [0.2, 0.6],
        "n_ordinary": [1.3, 1.4],
        "delta_n": [0.05, 0.09],
        "alpha_ordinary_per_cm": [1, 5],
        "alpha_extraordinary_per_cm": [2, 10],
    }
    for angle_deg, n, alpha in ((0, 1.375, 4), (90, 1.455, 8)):
        bench = bench_at(angle_deg, plates=[{"thickness_mm": 3, "material": table}])
        expected = tmm_power(complex_index(n, alpha, 0.5), 3, 0.5)
        assert bench.stokes_at(0.5)[0, 0] == pytest.approx(expected)
    quartz = named_material("quartz")
    index = complex_index(
        quartz.at("n_ordinary", 0.9), quartz.at("alpha_ordinary_per_cm", 0.9), 0.9
    )
    bench = bench_at(plates=[{"thickness_mm": 2, "material": "quartz"}])
    assert bench.stokes_at(0.9)[0, 0] == pytest.approx(tmm_power(index, 2, 0.9))
    with pytest.raises(InputError, match="quartz"):
        bench_at(plates=[{"thickness_mm": 2, "material": "quarz"}])


MODEL = """
import numpy as np
from thzpol_ophyd.optics.models import Parameter, SampleModel

class Achromat(SampleModel):
    parameters = [Parameter("retardance_deg", 90.0, bounds=(0, 180), per_band=True)]

    def jones(self, frequency_thz, retardance_deg):
        return np.diag([1, np.exp(1j * np.radians(retardance_deg))])
"""


def test_a_labs_own_model(folder):
    (folder / "mine.py").write_text(MODEL)
    model = {"name": "mine:Achromat", "axis_deg": 15}
    assert bench_at(30, model=model).stokes_at(0.3)[0] == pytest.approx([1, 0, 0, -1])
    by_band = bench_at(30, model={**model, "parameters": {"retardance_deg": [0, 60, 90, 180]}})
    assert by_band.light(0, PAPER_WHEEL.passbands)[0, :, 1] == pytest.approx([1, 0.5, 0, -1])
    for parameters, words in (
        ({"retardance": 1}, "did you mean 'retardance_deg'"),
        ({"retardance_deg": 200}, "from 0 to 180"),
        ({"retardance_deg": [1, 2]}, "each of 4 bands"),
    ):
        with pytest.raises(InputError, match=words):
            bench_at(model={**model, "parameters": parameters})


def test_the_stated_sample_is_not_the_truth():
    other = Bench(load_config({"sample": {"thickness_mm": 3, "n_ordinary": 1.5}}))
    assert np.array_equal(other.stokes_at(0.3), Bench(load_config()).stokes_at(0.3))


def test_a_standard_is_an_etalon_whose_thickness_is_off_by_a_micrometre():
    def transmission(bench):
        bench.part = "nothing"
        empty = bench.stokes_at(0.3)
        bench.part = WAFER
        return bench.stokes_at(0.3)[0, 0] / empty[0, 0]

    exact = tmm_power(3.4175, 0.525, 0.3)
    assert transmission(bench_at(33)) == pytest.approx(exact)
    per_um = tmm_power(3.4175, 0.5255, 0.3) - tmm_power(3.4175, 0.5245, 0.3)
    errors_um = [
        (transmission(bench_at(flaws=True, flaws_seed=s)) - exact) / per_um for s in range(40)
    ]
    assert 0.7 < np.std(errors_um) < 1.3


def test_a_quick_scan_takes_a_standard_and_refuses_a_bad_one():
    bench = bench_at()
    wafer, empty = (bench.quick_scan([0], part).intensity[0, 0, 0] for part in (WAFER, "nothing"))
    frequency_thz = np.linspace(0.16, 0.30, 141)
    weight = np.exp(-4 * np.log(2) * ((frequency_thz / 0.23 - 1) / 0.15) ** 2)
    expected = np.average([tmm_power(3.4175, 0.525, f) for f in frequency_thz], weights=weight)
    assert float(wafer / empty) == pytest.approx(expected, abs=1e-4)
    for part in ("standard:1", "standard:-1:3", "standard:nan:3", "wafer:1:3"):
        with pytest.raises(InputError, match="standard:THICKNESS_MM:N_ORDINARY"):
            bench.quick_scan([0], part)
    assert bench.part == "nothing"


def test_a_real_benchs_filters_are_resonators_off_centre():
    centres, widths = [], []
    for seed in range(60):
        config = load_config({"simulation": {"real_bench": True, "flaws_seed": seed}})
        f, weight = true_spectrum(Passband(0.37, 0.15), config.simulation).sampled()
        inverse = f**2 * np.exp(-2 * f / 0.35) / (1 + (f / 0.25) ** 2) / weight
        # The inverse of a resonance is a·f² + b/f² + c.
        terms = np.column_stack([f**2, f**-2, f**0])[1:-1]
        (a, b, c), *_ = np.linalg.lstsq(terms, inverse[1:-1])
        assert terms @ [a, b, c] == pytest.approx(inverse[1:-1])
        centres.append((b / a) ** 0.25)
        widths.append(np.sqrt(c / np.sqrt(a * b) + 2))
    assert (np.mean(centres), np.mean(widths)) == pytest.approx((0.37, 0.15), abs=0.007)
    assert (np.std(centres), np.std(widths)) == pytest.approx((0.0037, 0.02), rel=0.3)


def test_a_real_benchs_detector_compresses_and_its_grid_leaks():
    bench = bench_at(90, real_bench=True)
    full = bench.quick_scan([0], "nothing").intensity[0, 0, 0]
    bench.source_level = 1e-3
    weak = bench.quick_scan([0], "nothing").intensity[0, 0, 0]
    assert float(full / (1000 * weak)) == pytest.approx(0.97, abs=1e-4)
    bench.source_level, bench.part = 1, "polarizer"
    assert bench.stokes_at([0.33, 0.66])[:, 0] == pytest.approx([0.03**2, 0.06**2])
    bench.follow("rotation", lambda: 45)
    assert bench.stokes_at(0.33)[0, 2:] == pytest.approx([0.5, 0.03], abs=1e-3)


def test_a_real_bench_is_another_instrument_unless_it_is_ideal():
    def identity(**simulation):
        return load_config({"simulation": simulation}).simulation.bench_id

    assert (
        len({identity(), identity(real_bench=True), identity(real_bench=True, flaws_seed=2)}) == 3
    )
    assert identity(real_bench=True, ideal=True) == identity(ideal=True)
