"""Polarimeters other than the wheel, and light other than a polarized horizontal beam."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from tests.oracle.berreman import C_MM_THZ, jones, rotation
from tests.oracle.real_bench import FREQUENCY_THZ, Instrument
from thzpol_ophyd.analysis import Calibration, build_scan, calibrate, with_stokes
from thzpol_ophyd.errors import InputError
from thzpol_ophyd.files import read_table
from thzpol_ophyd.optics import AnalyzerState, AnalyzerStates, Band, Retarder

ANGLES = np.arange(0.0, 180, 5)
NOISE = 1e-4
# The Stokes values of a field E are E†σE, and S3 is 2 Im(Ex* Ey).
PAULI = np.array([[[1, 0], [0, 1]], [[1, 0], [0, -1]], [[0, 1], [1, 0]], [[0, -1j], [1j, 0]]])
SPREAD = np.linspace(-4, 4, 301)


def matrix_of(receiving, weight=(1.0,)):
    """The matrix of detectors that each read |r·E|², for r as (states, frequencies, 2)."""
    rows = np.einsum("sfi,kij,sfj,f->sk", receiving, PAULI, receiving.conj(), weight)
    return rows.real / 2 / np.sum(weight)


def axes(angles_deg):
    return rotation(np.asarray(angles_deg))[..., 0]


def polarizer_scan(matrices, states, tilt_deg=0.4, dolp=1.0, leak=0.0, seed=0):
    grid = rotation(ANGLES) @ np.diag([1, leak]) @ rotation(-ANGLES)
    light = 0
    for share, field in zip((1 + dolp, 1 - dolp), axes([tilt_deg, tilt_deg + 90]), strict=True):
        behind = grid @ field
        light = light + share / 2 * np.einsum("ai,kij,aj->ak", behind.conj(), PAULI, behind).real
    return scan_behind({"angle_deg": ANGLES}, light, matrices, states, seed)


def scan_behind(positions, light, matrices, states, seed=0):
    noisy = np.random.default_rng(seed).normal(np.einsum("bsk,ak->abs", matrices, light), NOISE)
    return build_scan(positions, noisy, np.full_like(noisy, NOISE), states)


def linear_states(angles_deg, **settings):
    states = [AnalyzerState.linear(angle) for angle in angles_deg]
    return AnalyzerStates(id="mine", bands=[Band(frequency_thz=0.3)], states=states, **settings)


def quartz_retarder(stage_deg, analyzers_deg, bands_thz, quarter_thz, bandwidth=0.15, **stated):
    """The true matrices behind a quartz plate with its echoes, whose fast axis is 3° off."""
    thickness_mm = C_MM_THZ / quarter_thz / 4 / 0.047
    pairs = np.array([(r, a) for r in stage_deg for a in analyzers_deg])
    matrices = []
    for centre_thz in bands_thz:
        frequency_thz = centre_thz * (1 + bandwidth / 2.355 * SPREAD)
        plate = jones(frequency_thz, [(thickness_mm, 2.108, 2.155, pairs[:, :1] + 3)])
        receiving = np.einsum("si,sfij->sfj", axes(pairs[:, 1] + 1), plate)
        matrices.append(matrix_of(receiving, np.exp(-(SPREAD**2) / 2)))
    states = AnalyzerStates(
        id="mine",
        bands=[Band(frequency_thz=f, bandwidth=bandwidth) for f in bands_thz],
        states=[AnalyzerState.behind_retarder(*pair) for pair in pairs],
        retarder=Retarder(**{"retardance_deg": 84, "frequency_thz": quarter_thz, **stated}),
    )
    return np.array(matrices), states


def deviates(calibration, states, true):
    found = calibration.matrices(states)
    sd = np.sqrt(np.diag(calibration.covariance))[: found.size].reshape(found.shape)
    return np.abs(found - true[..., : found.shape[-1]]) / sd


@settings(max_examples=8)
@given(tilt_deg=st.floats(-89, 89), dolp=st.floats(0.2, 0.95))
def test_a_polarizer_in_a_partly_polarized_beam_at_any_angle(tilt_deg, dolp):
    states, true = linear_states([0, 60, 120]), matrix_of(axes([1, 59, 121])[:, None])[None]
    calibration = calibrate(polarizer_scan(true, states, tilt_deg, dolp))
    assert calibration.input_tilt_deg == pytest.approx(tilt_deg, abs=0.3)
    assert calibration.input_dolp == pytest.approx(dolp, abs=0.005)
    assert deviates(calibration, states, true).max() < 4
    assert (calibration.warnings, calibration.detector_curvature) == ((), None)


def test_a_polarized_detector_turns_malus_into_a_fourth_power():
    analyzers_deg = np.arange(0, 180, 15)
    states = linear_states(analyzers_deg, detector_axis_deg=0)
    receiving = axes(analyzers_deg) * np.cos(np.radians(analyzers_deg - 2))[:, None]
    true = matrix_of(receiving[:, None])[None]
    calibration = calibrate(polarizer_scan(true, states))
    assert deviates(calibration, states, true).max() < 4
    assert calibration.warnings == ()


@pytest.mark.parametrize("bandwidth", [0, 0.15])
@pytest.mark.parametrize("quarter_thz", [0.3, 0.1])
def test_a_stepped_waveplate_with_echoes_gives_s3_within_its_uncertainty(bandwidth, quarter_thz):
    """At three times its quarter-wave frequency, the sign of S3 is the other one."""
    true, states = quartz_retarder(np.arange(0, 180, 22.5), [0], [0.3], quarter_thz, bandwidth)
    calibration = calibrate(polarizer_scan(true, states, leak=0.03j))
    (band,) = calibration.bands
    assert deviates(calibration, states, true).max() < 4
    assert band.s3_scale_sd < (0.016 / quarter_thz if bandwidth else 0.002)
    assert band.retardance_deg == pytest.approx(27 / quarter_thz, abs=15)
    assert band.retarder_fast_axis_deg == pytest.approx(3, abs=0.1)
    assert "fast axis" in calibration.assumed[0]
    assert calibration.warnings == ()


def test_the_coherence_that_a_waveplates_echoes_cost_is_taken_off_its_response_to_s3():
    true, states = quartz_retarder(np.arange(0, 180, 22.5), [0], [0.3], 0.3)
    found = calibrate(polarizer_scan(true, states)).matrices(states)
    assert found[..., 3] == pytest.approx(true[..., 3], abs=0.003)


@pytest.mark.parametrize("quarter_thz", [0.33, 0.11])
def test_the_tails_of_a_resonant_filter_are_within_the_uncertainty_of_s3(quarter_thz):
    stage_deg = np.arange(0, 180, 22.5)
    states = quartz_retarder(stage_deg, [0], [0.33], quarter_thz, retardance_deg=90)[1]
    layer = C_MM_THZ / quarter_thz / 4 / 0.047, 2.108, 2.155, stage_deg[:, None]
    fine_thz = np.arange(0.05, 1.0, 0.0007)
    weight = np.interp(fine_thz, FREQUENCY_THZ, Instrument(0).passbands[1])
    true = matrix_of(jones(fine_thz, [layer])[..., 0, :], weight)[None]
    assert deviates(calibrate(polarizer_scan(true, states)), states, true)[..., 3].max() < 2


def test_a_tunable_source_may_pass_through_the_stated_half_wave():
    stage_deg = np.arange(0, 180, 22.5)
    true, states = quartz_retarder(stage_deg, [0], [0.3, 0.6], 0.3, 0, retardance_deg=90)
    calibration = calibrate(polarizer_scan(true, states))
    light = with_stokes(scan_behind({}, [[1, 0.6, 0, 0.8]], true, states), calibration)
    assert light.s3.values[0] == pytest.approx([0.8, np.nan], abs=0.01, nan_ok=True)
    assert light.s1.values[0] == pytest.approx(0.6, abs=0.02)


def test_before_the_wheel_a_band_near_a_half_wave_gives_no_s3_and_keeps_the_rest():
    true, states = quartz_retarder([0, 30, 60, 135], [0, 45, 90, 135], [0.2, 0.3, 0.4], 0.2)
    calibration = calibrate(polarizer_scan(true, states, leak=0.03j))
    assert deviates(calibration, states, true).max() < 4
    assert any(each.code == "no_s3_in_band" and "0.4 THz" in each for each in calibration.warnings)
    light = with_stokes(scan_behind({}, [[1, 0.6, 0, 0.8]], true, states), calibration)
    assert light.s3.values[0] == pytest.approx([0.8, 0.8, np.nan], abs=0.04, nan_ok=True)
    assert light.s1.values[0] == pytest.approx(0.6, abs=0.01)


@settings(max_examples=12)
@given(
    retardance_deg=st.sampled_from([60, 89, 89.9, 90, 90.1, 91, 130]), axis_deg=st.integers(-15, 15)
)
def test_a_waveplate_without_echoes_at_and_around_a_quarter_wave(retardance_deg, axis_deg):
    stage_deg = np.arange(0, 180, 22.5)
    own = np.diag([1, np.exp(1j * np.radians(retardance_deg))])
    plates = rotation(stage_deg + axis_deg) @ own @ rotation(-stage_deg - axis_deg)
    true = matrix_of(plates[:, :1])[None]
    states = quartz_retarder(stage_deg, [0], [0.3], 0.3, 0, retardance_deg=retardance_deg + 5)[1]
    calibration = calibrate(polarizer_scan(true, states))
    assert calibration.bands[0].retardance_deg == pytest.approx(retardance_deg, abs=0.1)
    assert calibration.matrices(states) == pytest.approx(true, abs=1e-3)


def test_a_retarder_that_is_not_as_stated_is_warned_of():
    true, states = quartz_retarder(np.arange(0, 180, 22.5), [0], [0.3], 0.3)
    scan = polarizer_scan(true, states)
    (warning,) = calibrate(scan, retarder=Retarder(fast_axis_deg=35)).warnings
    assert (warning.code, " 3°" in warning) == ("fast_axis_unlike_stated", True)
    (warning,) = calibrate(scan, retarder=Retarder(retardance_deg=40)).warnings
    assert (warning.code, " 40°" in warning) == ("retardance_unlike_stated", True)


def channels(count):
    states = [AnalyzerState(label=f"d{i + 1}") for i in range(count)]
    band = Band(frequency_thz=1)
    return AnalyzerStates(id="mine", bands=[band], states=states, frequency_known=False)


def known_scan(light, true, states):
    scan = scan_behind({}, light, true, states)
    return scan.assign(known_stokes=(("point", "stokes"), light))


KNOWN = np.array([[1, *(sign * np.eye(3)[i])] for i in range(3) for sign in (1, -1)] * 2)
ELLIPTICAL = matrix_of(np.array([[1, 0.3], [0.3, -1], [1, 0.8j], [0.8j, 1], [1, 1]])[:, None])[None]


def test_known_states_give_s3_only_where_both_light_and_analyzers_show_it():
    calibration = calibrate(known_scan(KNOWN, ELLIPTICAL, channels(5)))
    assert calibration.matrices(channels(5)) == pytest.approx(ELLIPTICAL, abs=3e-4)
    assert deviates(calibration, channels(5), ELLIPTICAL).max() < 4

    linear_light = calibrate(known_scan(KNOWN[KNOWN[:, 3] == 0], ELLIPTICAL, channels(5)))
    assert np.shape(linear_light.bands[0].matrix) == (5, 3)
    assert any("circular" in sentence for sentence in linear_light.assumed)

    angles_deg = [0, 45, 90, 135]
    true = matrix_of(axes(angles_deg)[:, None])[None]
    analyzers = calibrate(known_scan(KNOWN, true, linear_states(angles_deg)))
    assert analyzers.bands[0].matrix == pytest.approx(true[0, :, :3], abs=3e-4)


def test_known_states_that_cannot_serve():
    with pytest.raises(InputError, match="cannot fix the matrix"):
        calibrate(known_scan(KNOWN[[0, 1, 4, 5]], ELLIPTICAL, channels(5)))
    scan = known_scan(KNOWN, ELLIPTICAL, channels(5))
    with pytest.raises(InputError, match="no Stokes vector"):
        calibrate(scan.assign(known_stokes=scan.known_stokes * [0.5, 1, 1, 1]))
    shuffled = KNOWN[np.random.default_rng(0).permutation(len(KNOWN))]
    with pytest.raises(InputError, match="do not follow the known states"):
        calibrate(scan.assign(known_stokes=(("point", "stokes"), shuffled)))


def test_a_real_polarimeter_agrees_with_a_commercial_one(shared_data, thzpol, folder):
    tables = shared_data / "four-channel-polarimeter"
    made = thzpol("calibrate", tables / "known-states.csv", "--save", "c.json", "--json").json
    assert made["warnings"] == []
    unknown = read_table(tables / "unknown-states.csv")
    ours = with_stokes(unknown, Calibration.load("c.json")).isel(frequency_thz=0)
    theirs = pd.read_csv(tables / "commercial-polarimeter.csv")
    # The two instruments count their azimuths from different zeros.
    azimuth_deg = (ours.aolp_deg.values - theirs.azimuth_deg) % 180
    assert np.median(np.abs(azimuth_deg - np.median(azimuth_deg))) < 0.5
    assert np.median(np.abs(ours.dop.values - theirs.dop)) < 0.009
    assert np.median(np.abs(ours.ellipticity_deg.values - theirs.ellipticity_deg)) < 0.27
