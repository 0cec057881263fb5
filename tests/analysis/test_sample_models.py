"""Samples that are no clear plate, from an independent 4×4 solver and plain Jones algebra."""

import json

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from tests.notices import codes
from tests.oracle import berreman, tables
from tests.oracle.tables import HALF_TURN_DEG as ANGLES
from thzpol_ophyd.analysis import build_scan, fit_birefringence, fit_maps, with_stokes
from thzpol_ophyd.errors import InputError
from thzpol_ophyd.files import write_spectra, write_table
from thzpol_ophyd.optics import (
    PAPER_WHEEL,
    AnalyzerState,
    AnalyzerStates,
    Retarder,
    Sample,
    retarder_jones,
)
from thzpol_ophyd.optics.models import LayeredPlate, ModelSetting, Parameter, SampleModel

NODES_THZ, WEIGHT = tables.gaussian_bands(nodes=121)
SCALED = NODES_THZ / 0.3
QUARTZ = {"thickness_mm": 1.0, "n_ordinary": 2.108}


def turn(angle_deg):
    cos, sin = np.cos(np.radians(angle_deg)), np.sin(np.radians(angle_deg))
    return np.moveaxis(np.array([[cos, -sin], [sin, cos]]), (0, 1), (-2, -1))


def behind(jones, turned_deg=ANGLES + 20):
    """(angles, bands, analyzers) behind Jones matrices (bands, nodes, 2, 2)."""
    stage = turn(np.asarray(turned_deg))[:, None, None]
    field = (stage @ jones @ stage.mT)[..., 0]
    passed = np.abs(field @ turn(np.array(tables.ANALYZERS_DEG))[..., 0].T) ** 2
    return WEIGHT @ passed / WEIGHT.sum()


def stack(*layers):
    """Each layer is a thickness, two indices that may vary over the nodes, and an axis."""
    flat = [
        (d, np.ravel(o + 0 * SCALED), np.ravel(e + 0 * SCALED), axis) for d, o, e, axis in layers
    ]
    return berreman.jones(NODES_THZ.ravel(), flat).reshape(*NODES_THZ.shape, 2, 2)


def lossy(index, alpha_per_cm):
    return index + 0.1j * alpha_per_cm * tables.C_MM_THZ / (4 * np.pi * NODES_THZ)


def wood():
    return stack((3.0, lossy(1.30, 3 * SCALED**1.5), lossy(1.37, 5 * SCALED**1.5), 0))


def quartz():
    return stack((1.0, 2.108, 2.155, 0))


layers = st.tuples(
    st.floats(0.05, 2),
    st.floats(1.2, 3.5),
    st.floats(0, 0.3),
    st.sampled_from([0, 90, 17.0, -63.0]),
)


@given(st.lists(layers, min_size=1, max_size=3), st.floats(-0.15, 0.4))
def test_any_stack_agrees_with_berreman(known, delta_n):
    plates = [
        dict(zip(("thickness_mm", "n_ordinary", "delta_n", "axis_deg"), each, strict=True))
        for each in known
    ]
    plates.insert(1, {"thickness_mm": 0.4, "n_ordinary": 1.6, "gap_mm": 0.07})
    model = LayeredPlate(ModelSetting(Sample(plates=plates)))
    values = {each.name: each.value for each in model.parameters} | {"delta_n": delta_n}
    truth = [(d, n, n + dn, axis) for d, n, dn, axis in known]
    truth[1:1] = [(0.07, 1.0, 1.0, 0), (0.4, 1.6, 1.6 + delta_n, 0)]
    at_thz = np.array([0.11, 0.3, 0.77])
    assert model.jones(at_thz, **values) == pytest.approx(berreman.jones(at_thz, truth), abs=1e-9)


def test_wood_gives_its_absorption_and_its_power_of_frequency(scan_of):
    scan = scan_of(behind(wood()), noise=3e-4, sample={"thickness_mm": 3, "n_ordinary": 1.3})
    fit = fit_birefringence(scan, free=["absorption"])
    assert (fit.delta_n, fit.axis_deg / 1000) == pytest.approx((0.07, 0.02), abs=2e-4)
    difference = fit.fitted["alpha_extraordinary_per_cm"] - fit.fitted["alpha_ordinary_per_cm"]
    assert (difference, fit.fitted["absorption_power"]) == pytest.approx((2, 1.5), abs=0.02)
    clear = fit_birefringence(scan)
    assert "misfit" in clear.headline
    assert clear.warnings[0].code == "misfit_absorption"
    assert abs(clear.delta_n - 0.07) < 2 * clear.delta_n_total_sd


@pytest.mark.parametrize("alphas_per_cm", [(0.05, 0.03), (1.0, 1.05)], ids=["crystal", "polymer"])
def test_a_plate_that_absorbs_and_disperses_a_little_is_no_misfit(scan_of, alphas_per_cm):
    n = 2.108 + 0.01 * (NODES_THZ - 0.3)
    indices = (
        lossy(n + more, alpha * SCALED**2)
        for more, alpha in zip((0, 0.047), alphas_per_cm, strict=True)
    )
    fit = fit_birefringence(scan_of(behind(stack((1.0, *indices, 0)))))
    assert fit.goodness.describes_data
    assert abs(fit.delta_n - 0.047) < 2 * fit.delta_n_total_sd < 3e-3


def test_a_dispersive_plate(scan_of):
    jones = stack((2.0, 1.5, 1.55 + (NODES_THZ - 0.23) * 0.05 / 0.18, 0))
    scan = scan_of(behind(jones), noise=3e-4, sample={"thickness_mm": 2, "n_ordinary": 1.5})
    fit = fit_birefringence(scan, free=["dispersion"])
    assert fit.goodness.describes_data
    true = 0.05 + (np.array(tables.BANDS_THZ) - 0.23) * 0.05 / 0.18
    assert [band.delta_n for band in fit.bands] == pytest.approx(true, abs=2e-4)
    assert "quoted at 0.3 THz" in str(fit)


def test_a_cell_between_windows_and_a_film_on_silicon(scan_of):
    window, glass = {"thickness_mm": 1.0, "n_ordinary": 1.95, "delta_n": 0.0}, (1.0, 1.95, 1.95, 0)
    sample = {"plates": [window, {"thickness_mm": 0.3, "n_ordinary": 1.58}, window]}
    cell = fit_birefringence(
        scan_of(behind(stack(glass, (0.3, 1.58, 1.72, 0), glass)), sample=sample)
    )
    assert (cell.delta_n, cell.axis_deg / 100) == pytest.approx((0.14, 0.2), abs=1e-3)
    sample = {
        "plates": [
            {"thickness_mm": 0.1, "n_ordinary": 1.6},
            {"thickness_mm": 0.5, "material": "silicon"},
        ]
    }
    film = fit_birefringence(
        scan_of(behind(stack((0.1, 1.6, 1.8, 0), (0.5, 3.4175, 3.4175, 0))), sample=sample)
    )
    assert film.delta_n == pytest.approx(0.2, abs=1e-3)
    assert "Δn fitted in layer 1:" in str(film)


def test_a_twisted_stack(scan_of):
    half = {"thickness_mm": 0.5, "n_ordinary": 2.108}
    jones = stack((0.5, 2.108, 2.155, 0), (0.5, 2.108, 2.155, 30))
    fit = fit_birefringence(
        scan_of(behind(jones), sample={"plates": [half, {**half, "axis_deg": 30}]})
    )
    assert (fit.delta_n, fit.axis_deg / 1000) == pytest.approx((0.047, 0.02), abs=2e-4)


@pytest.mark.parametrize("has_plate", [False, True])
def test_a_rotator_is_named_and_never_blamed_on_the_analyzers(scan_of, has_plate):
    rotation_deg = 2 if has_plate else 12
    jones = turn(rotation_deg * SCALED) @ (quartz() if has_plate else np.eye(2))
    scan = scan_of(behind(jones), noise=3e-4, sample=QUARTZ if has_plate else {})
    fit = fit_birefringence(scan, model="rotator")
    assert (fit.fitted["rotation_deg"], fit.fitted["rotation_power"]) == pytest.approx(
        (rotation_deg, 1), abs=0.01
    )
    assert fit.delta_n == pytest.approx(0.047 if has_plate else np.nan, abs=2e-4, nan_ok=True)
    assert fit.warnings == ()
    as_plate = fit_birefringence(scan, **QUARTZ)
    assert not as_plate.goodness.describes_data
    span = "1.5° to 2.7°" if has_plate else "9.2° to 16.4°"
    assert (as_plate.warnings[0].code, span in as_plate.warnings[0]) == ("misfit_rotation", True)
    assert {"self_calibrated", "no_matrix_fits"}.isdisjoint(codes(as_plate.warnings))


def test_a_wire_grid(scan_of):
    intensity = tables.analyzed(0.99 + 0 * SCALED, 0.03j * SCALED, WEIGHT, ANGLES + 20)
    fit = fit_birefringence(scan_of(intensity, noise=1e-5, sample={}), model="wire-grid")
    assert (fit.fitted["leak"], fit.axis_deg / 1000) == pytest.approx((0.0303, 0.02), abs=2e-4)
    assert (fit.fitted["leak_power"], fit.warnings) == (pytest.approx(1, abs=0.03), ())


def test_depolarization_in_each_band(scan_of):
    share = 0.15 * (np.array(tables.BANDS_THZ)[:, None] / 0.3) ** 2
    scan = scan_of((1 - share) * tables.retarder(ANGLES, delta_n=0) + share / 2)
    for options in ({"model": "depolarizer"}, {"free": ["depolarization"]}):
        fit = fit_birefringence(scan, **options)
        assert [b.fitted["depolarization"] for b in fit.bands] == pytest.approx(
            share.ravel(), abs=1e-3
        )
        assert fit.axis_deg is None
    warning = fit_birefringence(scan).warnings[0]
    assert (warning.code, "8.8% to 28.0%" in warning) == ("misfit_depolarization", True)


@pytest.mark.parametrize(
    "known",
    [{"n_ordinary": 2.1, "free": ["n_ordinary"]}, {"n_ordinary": 1.9, "n_ordinary_sd": 0.3}, {}],
    ids=["freed", "rough", "unknown"],
)
def test_the_echoes_orders_are_searched_for_the_index(scan_of, known):
    intensity = tables.slab(ANGLES + 20, 1.5, 0.03, 1.6)
    fit = fit_birefringence(scan_of(intensity, sample={"thickness_mm": 1.5, **known}))
    assert (fit.delta_n * 10, fit.fitted["n_ordinary"]) == pytest.approx((0.3, 1.6), abs=2e-3)
    assert ("value_searched" in codes(fit.warnings)) == (not known)
    # With the index free, the plate with its axes renamed fits exactly as well.
    assert all(other.delta_n > 0 for other in fit.alternatives)
    assert "axes renamed" in str(fit)


def test_orders_that_the_noise_leaves_open_are_listed(scan_of):
    scan = scan_of(tables.slab(ANGLES + 20, 2.0, 0.03, 1.6), noise=3e-3, sample={"thickness_mm": 2})
    fit = fit_birefringence(scan, n_ordinary=2.1, free=["n-ordinary"])
    indices = [fit.fitted["n_ordinary"], *(a.fitted.get("n_ordinary", 0) for a in fit.alternatives)]
    assert np.abs(np.subtract(indices, 1.6)).min() < 0.03
    assert fit.warnings[-1].code == "not_unique"
    assert fit.fitted["n_ordinary"] >= 1


def test_an_unknown_thickness_from_the_echoes(scan_of):
    scan = scan_of(tables.slab(ANGLES, 0.63), sample={"n_ordinary": 2.108})
    fit = fit_birefringence(scan, free=["thickness"])
    assert (fit.fitted["thickness_mm"], fit.delta_n * 10) == pytest.approx((0.63, 0.47), abs=2e-3)
    with pytest.raises(InputError, match="thickness is not known"):
        fit_birefringence(scan)


def test_a_thickness_ten_percent_off_is_a_misfit(scan_of):
    fit = fit_birefringence(scan_of(tables.slab(ANGLES + 20, 1.1)))
    assert not fit.goodness.describes_data
    assert "thickness 1 ± 0.005 mm, n_ordinary 2.108" in str(fit)


def test_the_echoes_of_sapphire_mend_its_thickness(scan_of):
    intensity = tables.slab(ANGLES + 20, 0.205, 0.341, 3.067)
    exact_bands = PAPER_WHEEL.model_copy(update={"centre_sd": 0.0, "bandwidth_sd": 0.0})
    fit = fit_birefringence(
        scan_of(intensity, wheel=exact_bands, sample={"thickness_mm": 0.2, "n_ordinary": 3.067})
    )
    assert abs(fit.delta_n - 0.341) < 2 * fit.delta_n_total_sd
    # Alone, 5 µm in 0.2 mm would be 0.0085.
    assert fit.delta_n_total_sd < 0.002


def test_a_material_from_time_domain_spectroscopy(thzpol, scan_of, folder):
    at_thz = np.linspace(0.1, 1, 10)
    columns = {
        "n_1": 1.3,
        "alpha_per_cm_1": 3 * at_thz / 0.3,
        "n_2": 1.37,
        "alpha_per_cm_2": 5 * at_thz / 0.3,
    }
    write_spectra(
        {"frequency_thz": at_thz} | {k: v + 0 * at_thz for k, v in columns.items()}, "mine.csv"
    )
    jones = stack((2.0, lossy(1.30, 3 * SCALED), lossy(1.36, 5 * SCALED), 0))
    write_table(scan_of(behind(jones), sample={}), "scan.csv")
    (folder / "lab.toml").write_text('[sample]\nthickness_mm = 2\nmaterial = "mine.csv"')
    for options in (("--config", "lab.toml"), ("--thickness-mm", 2, "--material", "mine.csv")):
        fit = thzpol("fit", "scan.csv", *options, "--json").json
        assert (fit["delta_n"], fit["warnings"]) == (pytest.approx(0.06, abs=1e-4), [])
    thzpol("fit", "scan.csv", "--thickness-mm", 2, "--material", "saphire").refused("'sapphire'")


class Achromat(SampleModel):
    parameters = (Parameter("retardance_deg", 90.0, "°", bounds=(0, 180)),)

    def jones(self, frequency_thz, retardance_deg):
        return retarder_jones(np.radians(retardance_deg))


class LossyAchromat(SampleModel):
    parameters = (*Achromat.parameters, Parameter("loss", 0.0, "", (0, 1), 0.001, group="coating"))

    def jones(self, frequency_thz, retardance_deg, loss):
        along_axes = np.stack([np.ones_like(loss), 1 - loss], axis=-1)
        return retarder_jones(np.radians(retardance_deg)) * along_axes[..., None]


def test_a_value_that_a_model_of_ones_own_states_is_named_as_the_cause_of_a_misfit(scan_of):
    lag = 0.9 * np.exp(1j * np.radians(70)) + 0 * SCALED
    scan = scan_of(tables.analyzed(lag**0, lag, WEIGHT, ANGLES + 20), sample={})
    assert codes(fit_birefringence(scan, model=LossyAchromat).warnings)[0] == "misfit_coating"
    freed = fit_birefringence(scan, model=LossyAchromat, free=["coating"])
    assert freed.parameters["loss"].value == pytest.approx(0.1, abs=1e-3)


def test_a_model_of_ones_own_with_a_prior_and_in_maps(scan_of):
    def intensity(retardance_deg, turned_deg):
        lag = np.exp(1j * np.radians(retardance_deg)) + 0 * SCALED
        return tables.analyzed(lag**0, lag, WEIGHT, np.asarray(turned_deg))

    fit = fit_birefringence(scan_of(intensity(70, ANGLES + 20), sample={}), model=Achromat)
    assert fit.headline.startswith("retardance_deg = 70.0")
    assert json.dumps(fit.to_dict(), allow_nan=False)
    assert fit.plot().axes[-1].get_ylabel() == "retardance_deg (°)"
    pixels = np.concatenate([intensity(each, [30.0]) for each in (40, 70)])
    image = build_scan({"y_mm": [0, 0], "x_mm": [0, 1]}, pixels, 1e-4 + 0 * pixels, PAPER_WHEEL)
    maps = fit_maps([with_stokes(image)], model=Achromat)
    assert maps.retardance_deg.values.ravel() == pytest.approx([40, 70], abs=0.1)
    for options, words in (
        ({"retardance": 1}, "did you mean"),
        ({"retardance_deg": 200}, "0 to 180"),
    ):
        with pytest.raises(InputError, match=words):
            fit_birefringence(fit.scan, model=Achromat, parameters=options)


def test_maps_of_wood_find_its_axis_with_the_absorption_free():
    axes_deg = np.array([20.0, 35, 50, 65, -30, -55])
    pixels = np.random.default_rng(0).normal(behind(wood(), axes_deg), 1e-4)
    places = {"y_mm": 0 * axes_deg, "x_mm": np.arange(6.0)}
    sample = {"thickness_mm": 3, "n_ordinary": 1.3}
    image = build_scan(places, pixels, 1e-4 + 0 * pixels, PAPER_WHEEL, attrs={"sample": sample})
    maps = fit_maps([with_stokes(image)], free=["absorption"])
    assert maps.axis_deg.values.ravel() == pytest.approx(axes_deg, abs=0.3)
    assert maps.delta_n.values.ravel() == pytest.approx([0.07] * 6, abs=5e-4)
    # Bands that are 1% off alone move Δn by 0.5%.
    assert (maps.delta_n_total_sd > 3.5e-4).all()


def test_one_scan_over_angle_and_place_maps_wood_into_the_corners():
    angle, y, x = (each.ravel() for each in np.meshgrid([0, 60, 120], range(-3, 4), range(-3, 4)))
    intensity = np.random.default_rng(0).normal(behind(wood(), [20, 80, 140])[angle // 60], 3e-4)
    positions = {"angle_deg": angle, "y_mm": y, "x_mm": x}
    scan = build_scan(positions, intensity, np.full_like(intensity, 3e-4), PAPER_WHEEL)
    maps = fit_maps(with_stokes(scan), thickness_mm=3, n_ordinary=1.3, free=["absorption"])
    assert maps["delta_n"].values == pytest.approx(0.07, abs=1e-3)


@pytest.mark.parametrize(
    ("matrix", "message"), [(np.eye(3), "Jones matrices"), (np.full((2, 2), np.nan), "not finite")]
)
def test_a_faulty_model_is_named(scan_of, matrix, message):
    class Faulty(SampleModel):
        parameters = (Parameter("size", bounds=(0, 1)),)

        def jones(self, frequency_thz, size):
            return matrix

    with pytest.raises(InputError, match=f"the model Faulty .*{message}"):
        fit_birefringence(scan_of(tables.slab(ANGLES)), model=Faulty)


def test_a_table_cannot_make_the_fit_run_a_file(thzpol, scan_of, folder):
    (folder / "trap.py").write_text("open('ran', 'w')")
    write_table(scan_of(tables.slab(ANGLES), sample={"model": "trap:Model"}), "scan.csv")
    thzpol("fit", "scan.csv").refused("'trap:Model'", "trust")
    assert not (folder / "ran").exists()


def test_a_waveplate_whose_retardance_varies_within_the_bands(scan_of):
    retarders_deg, analyzers_deg = (0, 30, 60, 135), (0, 45, 90)
    states = AnalyzerStates(
        id="waveplate",
        bands=PAPER_WHEEL.bands,
        states=[AnalyzerState.behind_retarder(r, a) for r in retarders_deg for a in analyzers_deg],
        retarder=Retarder(retardance_deg=90, frequency_thz=0.33),
    )
    lag = np.exp(0.5j * np.pi * NODES_THZ / 0.33)[..., None, None]
    waveplate = np.diag([1, 0]) + np.diag([0, 1]) * lag
    stage = turn(ANGLES + 20)[:, None, None]
    field = (stage @ stack((2.0, 2.108, 2.155, 0)) @ stage.mT)[..., 0]
    analyzers = turn(np.array(analyzers_deg))[..., 0].T
    passed = [np.matvec(turn(r) @ waveplate @ turn(-r), field) @ analyzers for r in retarders_deg]
    intensity = WEIGHT @ np.abs(np.concatenate(passed, axis=-1)) ** 2 / WEIGHT.sum()
    fit = fit_birefringence(scan_of(intensity, wheel=states), thickness_mm=2)
    assert (fit.delta_n, fit.axis_deg / 1000) == pytest.approx((0.047, 0.02), abs=2e-5)
    # S3 shows which axis is fast, though the plate is too thick for its echoes to do so.
    assert (fit.warnings, fit.alternatives) == ((), ())
