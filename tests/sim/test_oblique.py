"""The simulated sample at any incidence, against pyElli and closed forms."""

import elli
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from thzpol_ophyd.config import load_config
from thzpol_ophyd.errors import InputError
from thzpol_ophyd.sim import Bench
from thzpol_ophyd.sim.samples import LayeredSample, Pose, rotation

C_MM_THZ = 0.299792458
QUARTZ = {"thickness_mm": 1.0, "n_ordinary": 2.108, "delta_n": 0.047, "axis_deg": 20}
SILICON = {"thickness_mm": 0.5, "n_ordinary": 3.4, "delta_n": 0}
PLATES = st.fixed_dictionaries(
    {
        "thickness_mm": st.floats(0.01, 0.15),
        "n_ordinary": st.floats(1.3, 3.5),
        "delta_n": st.sampled_from([0, -0.2, 0.05, 0.4]),
        "axis_deg": st.floats(-180, 180),
        "elevation_deg": st.floats(-90, 90),
        "gap_mm": st.floats(0, 0.1),
        "conductivity_s_per_m": st.sampled_from([0, 0, 100]),
        "scattering_time_fs": st.floats(0, 300),
    }
)


def jones(pose, frequency_thz=0.4, **simulation):
    """The Jones matrix in the laboratory."""
    truth = load_config({"simulation": simulation}).simulation
    turned = rotation(pose.angle_deg)
    return turned @ LayeredSample(truth, pose).jones(np.array([frequency_thz]))[0] @ turned.T


def medium(permittivity):
    return elli.EpsilonInf(eps=permittivity).get_mat()


def peer(plates, pose, prism_index=1.0, frequency_thz=0.4, has_substrate=False):
    layers, omega = [], 2e12 * np.pi * frequency_thz
    for plate in plates:
        relaxing = 1 - 1e-15j * omega * plate.get("scattering_time_fs", 0)
        carriers = 1j * plate.get("conductivity_s_per_m", 0) / (8.8541878188e-12 * omega * relaxing)
        indices = plate["n_ordinary"], plate["n_ordinary"] + plate["delta_n"]
        material = elli.UniaxialMaterial(*(elli.EpsilonInf(eps=n**2 + carriers) for n in indices))
        axis = np.radians(plate.get("axis_deg", 0) + pose.angle_deg + 90)
        rise = np.radians(plate.get("elevation_deg", 0))
        optic = np.array([np.cos(rise) * np.cos(axis), np.cos(rise) * np.sin(axis), np.sin(rise)])
        across = np.array([-np.sin(axis), np.cos(axis), 0])
        material.set_rotation(np.column_stack([across, np.cross(optic, across), optic]))
        layers += [
            elli.Layer(medium(1), plate.get("gap_mm", 0) * 1e6),
            elli.Layer(material, plate["thickness_mm"] * 1e6),
        ]
    behind = medium(indices[0] ** 2 + carriers) if has_substrate else medium(1)
    structure = elli.Structure(
        medium(prism_index**2), layers[:-1] if has_substrate else layers, behind
    )
    wavelength_nm = np.array([C_MM_THZ / frequency_thz * 1e6])
    return structure.evaluate(wavelength_nm, pose.incidence_deg, solver=elli.Solver4x4)


@given(
    st.lists(PLATES, min_size=1, max_size=3),
    st.floats(-80, 80),
    st.floats(-180, 180),
    st.sampled_from([1.0, 1.5, 3.4]),
)
def test_leaning_conducting_stacks_agree_with_pyelli(plates, incidence_deg, angle_deg, prism_index):
    wanted = peer(plates, Pose(incidence_deg, angle_deg), prism_index)
    reflected, transmitted = (
        jones(Pose(incidence_deg, angle_deg, side), plates=plates, prism_index=prism_index)
        for side in (True, False)
    )
    assert reflected == pytest.approx(wanted.jones_matrix_r[0], abs=1e-8)
    # Ours is relative to air, and its square is a power.
    cos = np.cos(np.radians(incidence_deg))
    power = np.sqrt(max(1 - prism_index**2 * (1 - cos**2), 0)) / (prism_index * cos)
    air_mm = cos * sum(plate["thickness_mm"] + plate["gap_mm"] for plate in plates)
    scale = np.sqrt(power) * np.exp(-2j * np.pi * 0.4 * air_mm / C_MM_THZ)
    assert transmitted == pytest.approx(scale * wanted.jones_matrix_t[0], abs=1e-8)


def test_a_thick_substrate_is_a_half_space():
    plates, pose = [QUARTZ, {**SILICON, "thick": True}], Pose(60, 15, True)
    wanted = peer(plates, pose, has_substrate=True).jones_matrix_r[0]
    assert jones(pose, plates=plates) == pytest.approx(wanted, abs=1e-9)


def test_metal_and_a_wide_evanescent_gap_stay_finite():
    metal = jones(Pose(0, 30, True), specimen="opaque")
    assert metal == pytest.approx(np.diag([1, -1]), abs=3e-3)
    for incidence_deg in (30, 60):  # The first is the critical angle.
        plates = [{**SILICON, "gap_mm": 100}]
        total = jones(Pose(incidence_deg, 0, True), plates=plates, prism_index=2)
        assert abs(total) == pytest.approx(np.eye(2), abs=1e-4)


@pytest.mark.parametrize("reflection", [False, True])
def test_a_tilt_in_the_plane_of_incidence_adds_to_the_angle(reflection):
    def seen(incidence_deg, **tilt):
        return jones(Pose(incidence_deg, 30, reflection), plates=[QUARTZ], **tilt)

    assert seen(35, stage_tilt={"angle_deg": 3}) == pytest.approx(seen(38))
    assert seen(35, sample_tilt={"angle_deg": 3, "azimuth_deg": -30}) == pytest.approx(seen(38))


def test_a_tilt_across_the_plane_of_incidence_turns_that_plane():
    tilt = {"angle_deg": 2, "azimuth_deg": 90}
    brewster_deg = np.degrees(np.arctan(3.4))
    seen = jones(Pose(brewster_deg, 0, True), plates=[{**SILICON, "thick": True}], stage_tilt=tilt)
    # The light that is not reflected is p, which the tilt turns by tilt / sin(incidence).
    dark = np.linalg.svd(seen)[2][1]
    wanted_deg = 2 / np.sin(np.radians(brewster_deg))
    assert np.degrees(np.arctan((dark[1] / dark[0]).real)) == pytest.approx(wanted_deg, abs=0.01)


def reflecting(**simulation):
    geometry = {"incidence_deg": 40, "reflection": True}
    return Bench(load_config({"geometry": geometry, "simulation": {"flaws": False, **simulation}}))


def test_the_bench_turns_the_sample_and_loses_what_misses_it():
    bench = reflecting(plates=[QUARTZ], size_mm=30)
    bench.follow("rotation", lambda: 25.0)
    p, s = peer([QUARTZ], Pose(40, 25)).jones_matrix_r[0, :, 0]
    cross = 2 * p.conjugate() * s
    wanted = [abs(p) ** 2 + abs(s) ** 2, abs(p) ** 2 - abs(s) ** 2, cross.real, cross.imag]
    assert bench.stokes_at(0.4)[0] == pytest.approx(wanted, abs=1e-8)
    bench.follow("x", lambda: 100.0)
    assert bench.stokes_at(0.4)[0] == pytest.approx([0, 0, 0, 0])
    bench.part = "nothing"
    assert bench.stokes_at(0.4)[0] == pytest.approx([1, 1, 0, 0])


@pytest.mark.parametrize(
    "simulation",
    [
        {"specimen": "stressed_disc"},
        {"ideal": True},
        {"rotator": {"rotation_deg": 3}},
        {"model": {"name": "rotator"}},
    ],
)
def test_what_knows_only_normal_incidence_is_refused(simulation):
    with pytest.raises(InputError, match=f"simulation.{next(iter(simulation))}.*straight through"):
        reflecting(**simulation)
