"""Reflection and oblique incidence, on readings from pyElli and from the oracles."""

import numpy as np
import pytest

from benchmarks._trials import calibrated
from tests.notices import codes
from tests.oracle import berreman, peer
from tests.oracle.fields import noisy, scan_of, turn
from tests.oracle.real_bench import Plate
from tests.oracle.tables import HALF_TURN_DEG
from thzpol_ophyd.analysis import (
    fit_birefringence,
    fit_groups,
    fit_maps,
    fit_paper,
    measure_mueller,
    with_stokes,
)
from thzpol_ophyd.dataset import with_geometry
from thzpol_ophyd.errors import InputError
from thzpol_ophyd.optics import AnalyzerState
from thzpol_ophyd.optics.models import LayeredPlate

THZ = np.linspace(0.2, 1.4, 7).round(4)
SILICON, QUARTZ = 3.4175, {"thickness_mm": 0.5, "n_ordinary": 2.108}
ONE_INPUT = [{"polarizer_deg": 45, "analyzer_deg": a} for a in (0, 45, 90, 135)]
THREE_INPUTS = [{"polarizer_deg": p, "analyzer_deg": a} for p in (-50, 0, 50) for a in (0, 60, 120)]
WITH_S3 = [{"polarizer_deg": 45, "retarder_deg": r, "analyzer_deg": 0} for r in range(0, 180, 20)]
HORIZONTAL = [{"analyzer_deg": a} for a in (0, 45, 90, 135)]


def measured(matrices, positions=None, optics=ONE_INPUT, power=False, sd=1e-4, thz=THZ, **attrs):
    """A scan behind Jones matrices (points, frequencies, 2, 2), with ideal optics."""

    def field(polarizer_deg=0, analyzer_deg=0, retarder_deg=None):
        sent = turn(polarizer_deg)[:, 0] * np.cos(np.radians(polarizer_deg))
        seen = turn(analyzer_deg)[:, 0]
        if retarder_deg is not None:
            seen = seen @ turn(retarder_deg) @ np.diag([1, 1j]) @ turn(-retarder_deg)
        return np.asarray(matrices) @ sent @ seen

    values, random = np.stack([field(**each) for each in optics], -1), np.random.default_rng(0)
    values = random.normal(abs(values) ** 2, sd) if power else noisy(values, sd, random)
    states = [AnalyzerState.at(**each) for each in optics]
    scan = scan_of(positions or {}, values, thz, (), sd=sd, states=states)
    return scan.assign_attrs(attrs, states=scan.attrs["states"] | {"retarder": {}})


def drude(s_per_m, time_fs, n=SILICON):
    omega = 2e12 * np.pi * THZ
    return np.sqrt(n**2 + 1j * s_per_m / (8.8541878e-12 * omega * (1 - 1e-15j * omega * time_fs)))


def quartz(angles_deg, incidence_deg, reflection, elevation_deg=0.0, axis_deg=25.0):
    layers = ([(0.5, 2.108, 2.155, axis_deg + each, elevation_deg)] for each in angles_deg)
    return [peer.jones(THZ, each, incidence_deg, reflection) for each in layers]


@pytest.mark.parametrize("power", [False, True])
@pytest.mark.parametrize("optics", [ONE_INPUT, THREE_INPUTS, WITH_S3])
def test_psi_and_delta_are_pyellis_and_give_the_index(optics, power):
    index = drude(500, 150)
    truth = peer.solved(THZ, [], 65.0, substrate=index)
    scan = measured([truth.jones_matrix_r], optics=optics, power=power, sd=1e-5)
    result = measure_mueller(scan, incidence_deg=65, reflection=True)
    found = result.to_dataset()
    for name, true in (
        ("psi_deg", truth.psi),
        ("delta_deg", truth.delta),
        ("pseudo_n", index.real),
    ):
        assert (abs(found[name] - true) < 4 * found[f"{name}_sd"]).all()
    assert (found["pseudo_n"] + 1j * found["pseudo_kappa"]).values == pytest.approx(index, rel=0.01)
    assert codes(result.warnings) == (["delta_folded"] if power and optics != WITH_S3 else [])
    assert ("taken not to mix p and s" in str(result.assumed)) == (optics != THREE_INPUTS)
    assert "Ψ (°)" in str(result)


@pytest.mark.parametrize(
    ("optics", "power"), [(ONE_INPUT, False), (WITH_S3, True), (ONE_INPUT, True)]
)
def test_a_film_has_delta_on_both_sides_unless_it_is_folded(optics, power):
    truth = peer.solved(THZ, [(0.2, 1.6)], 70.0, substrate=SILICON)
    assert truth.delta.min() < 0 < truth.delta.max()
    scan = measured([truth.jones_matrix_r], optics=optics, power=power, sd=1e-6)
    found = measure_mueller(scan, reflection=True).to_dataset()
    is_folded = power and optics == ONE_INPUT
    expected = abs(truth.delta) if is_folded else truth.delta
    assert found["delta_deg"].values == pytest.approx(expected, abs=0.05)
    assert "pseudo_n" not in found


@pytest.mark.parametrize("power", [False, True])
def test_a_sample_that_mixes_p_and_s_is_warned_of(power):
    scan = measured(quartz([0], 45.0, True), optics=THREE_INPUTS, power=power)
    assert "mixes_p_and_s" in codes(measure_mueller(scan, reflection=True).warnings)


GEARING = """
from ...optics.models import Parameter
from ._flaw import Flaw

class Gearing(Flaw):
    term = "gearing"
    parameters = (Parameter("gearing", sd=0.05, group=term),)

    def turn(self, angle_deg, values):
        return angle_deg * (1 + values["gearing"])

def of_polarimeter(polarimeter):
    yield Gearing()
"""


def test_a_new_flaw_of_the_stage_reaches_an_oblique_sample(add_flaw):
    angles_deg = np.arange(0.0, 181, 15)
    scan = measured(quartz(1.03 * angles_deg, 35, False), {"angle_deg": angles_deg}, THREE_INPUTS)
    add_flaw(GEARING)
    fit = fit_birefringence(scan, incidence_deg=35, **QUARTZ)
    assert fit.solution.solution.values["gearing"] == pytest.approx(0.03, abs=1e-3)
    assert fit.delta_n == pytest.approx(0.047, abs=2e-4)


def test_what_holds_only_straight_through_is_refused():
    class Own(LayeredPlate):
        def jones(self, frequency_thz, /, **values):
            return super().jones(frequency_thz, **values)

    angles = np.arange(0, 180, 20.0)
    scan = measured(quartz(angles, 0.0, False), {"angle_deg": angles}, HORIZONTAL, power=True)
    assert fit_birefringence(scan, model=Own, **QUARTZ).delta_n == pytest.approx(0.047, abs=1e-3)
    scan = with_geometry(scan, 30.0, True)
    for refused, cause in (
        (lambda: fit_birefringence(scan, model=Own, **QUARTZ), "straight through"),
        (lambda: fit_birefringence(scan, model="wire-grid"), "straight through"),
        (lambda: fit_paper(scan, thickness_mm=0.5), "straight through"),
        (lambda: measure_mueller(scan), "another Mueller matrix at each angle"),
        (lambda: measure_mueller(scan.isel(angle_deg=[0])), "both p and s"),
        (lambda: measure_mueller(scan, incidence_deg=90), "less than 90"),
    ):
        with pytest.raises(InputError, match=cause):
            refused()


@pytest.mark.parametrize(("incidence_deg", "reflection"), [(35.0, False), (45.0, True)])
def test_quartz_on_the_real_bench(incidence_deg, reflection):
    (bench, calibration), plate = calibrated(1), Plate.seeded(1)
    element = plate.oblique_jones(HALF_TURN_DEG, incidence_deg, reflection)
    scan = bench.scan({"angle_deg": HALF_TURN_DEG}, element, [1], attrs={"sample": plate.stated})
    geometry = {"incidence_deg": incidence_deg, "reflection": reflection}
    fit = fit_birefringence(scan, calibration=calibration, **geometry)
    assert abs(fit.delta_n - plate.delta_n) < 2 * fit.delta_n_total_sd < 6e-4
    assert fit.axis_deg == pytest.approx(plate.axis_deg, abs=0.1)
    assert not fit.warnings


@pytest.mark.parametrize("tilt", ["stage_tilt", "sample_tilt"])
def test_a_tilt_is_named_as_the_cause_and_can_be_freed_or_stated(tilt):
    angles, layer = np.arange(0, 180, 15.0), (0.5, 2.108, 2.155)
    # The plane of incidence lies at 30°, in the laboratory or in the holder.
    own, turned = (angles, 0 * angles) if tilt == "stage_tilt" else (0 * angles, angles)
    matrices = berreman.jones(THZ, [(*layer, 25.0 - 30 + own[:, None])], 25.0)
    frames = turn(30 + turned)[:, None]
    scan = measured(frames @ matrices @ frames.mT, {"angle_deg": angles}, HORIZONTAL, power=True)
    warnings = fit_birefringence(scan, **QUARTZ).warnings
    (warning,) = (each for each in warnings if each.code.startswith("misfit"))
    assert warning.code == "misfit_tilt"
    assert "by a further 25." in warning
    assert f"--free {tilt.replace('_', '-')}" in warning
    freed = fit_birefringence(scan, **QUARTZ, free=[tilt])
    angles_deg = {name: value for name, value in freed.fitted.items() if name.endswith("_deg")}
    stated = fit_birefringence(scan, **QUARTZ, parameters=angles_deg)
    for fit in (freed, stated):
        assert fit.delta_n == pytest.approx(0.047, abs=1e-4)
        assert not fit.warnings


def test_a_tilt_that_throws_the_echoes_out_of_the_beam():
    angles = np.arange(0, 180, 15.0)
    # The first pulse alone is the mean over all phases of the echo, which a wedge runs through.
    wedge_mm = np.arange(8)[:, None] / 8 * peer.C_NM_THZ / 2e6 / THZ / np.sqrt(2.13**2 - 0.25)
    pulses = berreman.jones(THZ, [(2.0 + wedge_mm, 2.108, 2.155, angles[:, None, None])], 30.0)
    first = (pulses * np.exp(-1j * np.pi * np.arange(8) / 8)[:, None, None, None]).mean(axis=1)
    scan = measured(first, {"angle_deg": angles}, HORIZONTAL, power=True, sd=3e-3)
    fit = fit_birefringence(scan, thickness_mm=2.04, n_ordinary=2.108, incidence_deg=30)
    assert "no_echoes" in codes(fit.warnings)
    assert fit.delta_n == pytest.approx(0.047, abs=1e-3)


@pytest.mark.parametrize(
    "options", [{"parameters": {"elevation_deg": 35}}, {"free": ["elevation"]}]
)
def test_an_optic_axis_out_of_the_plane(options):
    angles = np.arange(0, 360, 30.0)
    scan = measured(quartz(angles, 40.0, False, 35.0, 130.0), {"angle_deg": angles}, HORIZONTAL)
    fit = fit_birefringence(scan, incidence_deg=40, **QUARTZ, **options)
    assert fit.delta_n == pytest.approx(0.047, abs=1e-4)
    elevation_deg = fit.fitted.get("elevation_deg", 35)
    assert abs(elevation_deg) == pytest.approx(35, abs=0.2)
    assert fit.axis_deg == pytest.approx(130 if elevation_deg > 0 else -50, abs=0.1)
    assert not fit.warnings


def test_an_isotropic_plate_at_an_angle_gets_an_upper_bound():
    angles = np.arange(0, 180, 20.0)
    plain = [peer.jones(THZ, [(0.5, 2.108)], 40.0)] * len(angles)
    scan = measured(plain, {"angle_deg": angles}, HORIZONTAL, power=True)
    assert 0 < fit_birefringence(scan, incidence_deg=40, **QUARTZ).delta_n_upper_bound < 1e-4


@pytest.mark.parametrize("power", [False, True])
def test_a_doped_wafer_from_several_angles_together(power):
    incidences = [50.0, 60.0, 70.0]
    matrices = [peer.jones(THZ, [], each, True, substrate=drude(800, 120)) for each in incidences]
    scan = measured(matrices, {"incidence_deg": incidences}, power=power)
    fit = fit_birefringence(scan, model="drude", n_ordinary=SILICON, reflection=True)
    assert fit.parameters.keys() == {"conductivity_s_per_m", "scattering_time_fs"}
    for estimate, truth in zip(fit.parameters.values(), (800, 120), strict=True):
        assert abs(estimate.value - truth) < 2 * estimate.sd < 0.3 * truth
        assert estimate.value == pytest.approx(truth, rel=0.01)
    assert not fit.warnings
    series = measure_mueller(scan, reflection=True).to_dataset()
    assert series["pseudo_n"].values == pytest.approx(
        np.tile(drude(800, 120).real, (3, 1)), rel=0.02
    )


def test_the_sheet_resistance_of_a_film_in_a_series():
    layers = [{"thickness_mm": 2e-5, "n_ordinary": 1}, {"thickness_mm": 0.5, "n_ordinary": SILICON}]
    stacks = [[(2e-5, drude(each, 50, 1)), (0.5, SILICON)] for each in (2e5, 5e5)]
    matrices = [peer.jones(THZ, stack, a) for stack in stacks for a in (40.0, 60.0)]
    positions = {"gate_v": [0, 0, 1, 1], "incidence_deg": [40.0, 60.0] * 2}
    scan = measured(matrices, positions, sample={"plates": layers, "model": "drude"})
    fits = fit_groups(scan, "gate_v")
    assert fits["sheet_resistance_ohm"].values == pytest.approx([250, 100], rel=0.01)
    # The thickness is known only to a quarter, which the conductivity feels and the sheet does not.
    shares = [
        fits[f"{n}_total_sd"] / fits[n] for n in ("sheet_resistance_ohm", "conductivity_s_per_m")
    ]
    assert (shares[0] < 0.05).all()
    assert (shares[1] > 0.2).all()


def test_maps_in_reflection():
    y_mm, x_mm = np.mgrid[0:2, 0:3].reshape(2, -1)
    grid, s_per_m = {"y_mm": y_mm, "x_mm": x_mm}, 100 * 2.0 ** np.arange(6)
    truths = [peer.solved(THZ, [], 65.0, substrate=drude(each, 120)) for each in s_per_m]
    geometry = {"incidence_deg": 65, "reflection": True}
    for power in (False, True):
        scan = with_stokes(measured([t.jones_matrix_r for t in truths], grid, power=power, sd=1e-5))
        psi_deg = measure_mueller(scan, **geometry).maps["psi_deg"].values.reshape(6, -1)
        assert psi_deg == pytest.approx(np.array([each.psi for each in truths]), abs=0.02)
        maps = fit_maps(scan, model="drude", n_ordinary=SILICON, **geometry)
        assert maps["conductivity_s_per_m"].values.ravel() == pytest.approx(s_per_m, rel=0.02)


def test_a_map_of_a_plate_at_an_angle():
    y_mm, x_mm = np.mgrid[-1:2, -1:2].reshape(2, -1)
    rasters = []
    for angle_deg in (0.0, 45.0):
        matrices = quartz([angle_deg], 35.0, False) * 9
        scan = measured(matrices, {"y_mm": y_mm, "x_mm": x_mm}, HORIZONTAL, power=True)
        rasters.append(with_stokes(scan.assign_coords(angle_deg=angle_deg)))
    centre = fit_maps(rasters, centre_mm=(0, 0), incidence_deg=35, max_delta_n=0.1, **QUARTZ)
    assert centre["delta_n"][1, 1] == pytest.approx(0.047, abs=1e-4)
    assert centre["axis_deg"][1, 1] == pytest.approx(25, abs=0.1)
