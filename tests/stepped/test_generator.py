"""Polarimeters with a generator, against Jones calculus written out here and the oracle."""

import numpy as np
import pytest
from bluesky import RunEngine
from bluesky import plans as bp

from tests.oracle import berreman
from tests.stepped.test_polarimeter import Meter, Mount, direction, point
from thzpol_ophyd import plans, read_run, testing
from thzpol_ophyd.config import load_config
from thzpol_ophyd.dataset import scan_states
from thzpol_ophyd.devices import SteppedPolarimeter
from thzpol_ophyd.errors import InputError

QUARTER, HALF, BEST = ({"retardance_deg": deg} for deg in (90, 180, 132))
DUAL = {"input_waveplate": QUARTER, "waveplate": QUARTER}
ONE_BAND = {"frequency_thz": 0.3}
PAULI = np.array([[[1, 0], [0, 1]], [[1, 0], [0, -1]], [[0, 1], [1, 0]], [[0, -1j], [1j, 0]]])
ANY_JONES = np.array([[0.7, 0.2 - 0.3j], [0.1j, 0.4 + 0.5j]])
PLATE = {"thickness_mm": 1.0, "n_ordinary": 2.108, "delta_n": 0.047, "axis_deg": 25.0}


def mueller_of(jones):
    return np.einsum("iab,...bc,jcd,...ad->...ij", PAULI, jones, PAULI, jones.conj()).real / 2


def along(axis_deg, across):
    first, second = direction(axis_deg), direction(axis_deg + 90)
    return np.outer(first, first) + across * np.outer(second, second)


def live_matrix(values, band="300ghz", prefix=""):
    """The elements among the readings, with their normalisation undone."""
    rows = [[values.get(f"{prefix}m{i}{j}_{band}") for j in range(4)] for i in range(4)]
    matrix = np.array([[v for v in row if v is not None] for row in rows if row[0] is not None])
    m00, matrix[0, 0] = matrix[0, 0], 1
    return matrix * m00


def counted(lab, band="300ghz"):
    lab.RE(bp.count([lab.polarimeter]))
    return live_matrix(
        {k: v["value"] for k, v in lab.polarimeter.read().items()}, band, "polarimeter_"
    )


@pytest.mark.parametrize(
    ("stages", "settings", "shape"),
    [
        ("polarizer analyzer", {}, (3, 3)),
        ("polarizer retarder", {"waveplate": BEST}, (4, 3)),
        ("input_retarder analyzer", {"input_waveplate": BEST | {"fast_axis_deg": 7}}, (3, 4)),
        ("input_retarder retarder", {"input_waveplate": HALF, "waveplate": HALF}, (3, 3)),
        ("input_retarder retarder", DUAL | {"polarizers_deg": 20}, (4, 4)),
        ("polarizer input_retarder retarder", DUAL | {"polarizers_deg": [0, 45]}, (4, 4)),
    ],
)
def test_it_reads_the_elements_that_its_optics_show(stages, settings, shape):
    mounts = {name: Mount(name) for name in stages.split()}

    def plate(stage, key):
        if stage not in mounts:
            return np.eye(2)
        axis_deg = mounts[stage].position + settings[key].get("fast_axis_deg", 0)
        return along(axis_deg, np.exp(1j * np.radians(settings[key]["retardance_deg"])))

    def power():
        at = {name: mount.position for name, mount in mounts.items()}
        field = along(at.get("polarizer", settings.get("polarizers_deg", 0)), 0) @ [1, 0]
        field = ANY_JONES @ plate("input_retarder", "input_waveplate") @ field
        return abs(direction(at.get("analyzer", 0)) @ plate("retarder", "waveplate") @ field) ** 2

    polarimeter = SteppedPolarimeter(Meter(power), **mounts, **settings, **ONE_BAND)
    seen, truth = point(polarimeter), mueller_of(ANY_JONES)
    assert live_matrix(seen) == pytest.approx(truth[: shape[0], : shape[1]], abs=1e-9)
    assert seen["s0_300ghz"] == pytest.approx(truth[0, 0] + truth[0, 1])
    assert polarimeter.m12_300ghz.get() == pytest.approx(truth[1, 2] / truth[0, 0])
    assert polarimeter.hints["fields"][:2] == ["polarimeter_m00_300ghz", "polarimeter_m11_300ghz"]
    testing.check_device(polarimeter)


def test_noise_alone_gives_no_normalised_elements():
    rng = np.random.default_rng(1)
    dark = SteppedPolarimeter(
        Meter(rng.normal), Mount(), polarizer=Mount("grid"), repeats=5, **ONE_BAND
    )
    for seen in (point(dark) for _ in range(6)):
        assert np.isfinite(seen["m00_300ghz"])
        assert np.isnan(seen["m11_300ghz"])


def test_a_stage_moves_only_when_its_angle_changes():
    moves, mounts = [], {name: Mount(name) for name in ("input_retarder", "retarder", "polarizer")}
    for mount in mounts.values():
        mount.subscribe(lambda obj, **_: moves.append(obj.name), run=False)
    RunEngine()(bp.count([SteppedPolarimeter(Meter(lambda: 1), **mounts, **DUAL, **ONE_BAND)]))
    assert [moves.count(name) for name in mounts] == [5, 25, 1]


@pytest.mark.parametrize(
    ("stepped", "states", "condition"),
    [
        (ONE_BAND | {"polarizer": True}, 20, 3.66),
        (ONE_BAND | {"input_waveplate": QUARTER}, 20, 5.11),
        # The least that any angles give quarter-wave plates is 3.40², and any plates 3.
        (ONE_BAND | DUAL, 25, 13.05),
        (ONE_BAND | {"input_waveplate": BEST, "waveplate": BEST}, 25, 3.77),
        (DUAL, 60, 7.22),
    ],
)
def test_the_default_states_are_few_and_well_conditioned(stepped, states, condition):
    layout = load_config({"stepped": stepped}).polarimeter_layout
    assert len(layout.states) == states
    assert layout.instrument_matrix().condition_numbers == pytest.approx(condition, abs=0.01)


@pytest.mark.parametrize(
    ("config", "words"),
    [
        (ONE_BAND | {"polarizers_deg": [0, 45, 90]}, "at 90° blocks the horizontal beam"),
        ({"polarizers_deg": [0, 45, 180]}, "cannot fix the 3×3 elements"),
        (ONE_BAND | {"polarizers_deg": 45}, "cannot fix the 3×3 elements"),
        (ONE_BAND | DUAL | {"input_retarders_deg": [0, 45, 90, 135]}, "cannot fix the 4×4"),
        (ONE_BAND | {"input_waveplate": {"retardance_deg": 360}}, "whole wave"),
        (ONE_BAND | {"polarizer": True, "analyzers_deg": 90, "detector_axis_deg": 0}, "cannot fix"),
        (ONE_BAND | {"input_retarders_deg": [0, 10]}, "needs an input_waveplate"),
        (DUAL | dict.fromkeys(["retarders_deg", "input_retarders_deg"], range(360)) | ONE_BAND
         | {"polarizers_deg": [0, 1]}, "use fewer"),
    ],
)  # fmt: skip
def test_states_that_give_no_matrix_are_refused(config, words):
    config = {key: list(v) if isinstance(v, range) else v for key, v in config.items()}
    with pytest.raises(InputError, match=f"stepped: .*{words}"):
        load_config({"stepped": config})


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ({"polarizers_deg": [0, 30, 60]}, "need a polarizer"),
        ({"input_waveplate": QUARTER}, "needs an input_retarder"),
        ({"input_retarder": Mount("plate")}, "needs an input_waveplate"),
        ({"polarizer": Mount("grid", limits=(0, 180))}, "polarizer cannot reach -60°"),
        ({"polarizer": Mount("grid"), "polarizers_deg": [0, 45]}, "cannot fix the 3×3"),
    ],
)
def test_parts_that_do_not_go_together_are_refused(arguments, words):
    with pytest.raises(InputError, match=words):
        SteppedPolarimeter(Meter(lambda: 1), Mount(), **ONE_BAND, **arguments)


def test_only_the_table_stepped_makes_a_device_part_of_a_generator(make_lab):
    with pytest.raises(InputError, match="polarizer = true"):
        load_config({"stepped": ONE_BAND, "devices": {"polarizer": {"driver": "sim"}}})
    devices = {"polarizer": {"class": "ophyd.sim:SynAxis"}}
    assert not make_lab(
        {"stepped": ONE_BAND, "devices": devices}
    ).polarimeter.readout.states.has_generator
    lab = make_lab(
        {"stepped": ONE_BAND | {"polarizer": True}, "devices": devices}, ideal=True, plates=[]
    )
    assert counted(lab) / 0.01 == pytest.approx(np.eye(3), abs=1e-9)


@pytest.mark.parametrize("stepped", [ONE_BAND | DUAL, DUAL], ids=["detector", "wheel"])
def test_the_catalog_gives_the_states_of_a_count_and_of_the_empty_beam(make_lab, stepped):
    config = {"stepped": stepped, "devices": {"rotation": {"driver": "none"}}}
    config["devices"] |= (
        {} if "frequency_thz" in stepped else {"digitizer": {"driver": "sim-power"}}
    )
    lab = make_lab(config, ideal=True, plates=[PLATE])
    empty = lab.run(plans.calibration_scan([lab.polarimeter], None, lab.holder, repeats=2))
    assert (empty.sizes["point"], empty.sample["name"], lab.bench.part) == (
        2,
        "empty beam",
        "sample",
    )
    lab.RE(bp.count([lab.polarimeter]))
    scan = read_run(lab.catalog[2])
    assert scan.intensity.dims == empty.intensity.dims == ("point", "frequency_thz", "state")
    assert set(scan.coords) == set(empty.coords) == set(scan.intensity.dims)
    states = scan_states(scan)
    assert states == lab.polarimeter.readout.states
    air, plate = (states.instrument_matrix().mueller(s.intensity.values[0]) for s in (empty, scan))
    retardance = 2 * np.pi * scan.frequency_thz.values * 0.047 / berreman.C_MM_THZ
    truth = mueller_of(np.array([along(25, np.exp(1j * each)) for each in retardance]))
    assert air / air[:, :1, :1] == pytest.approx(np.broadcast_to(np.eye(4), air.shape), abs=1e-6)
    assert plate / air[:, :1, :1] == pytest.approx(truth, abs=1e-4)


def test_a_calibration_without_a_generator_needs_its_stage(make_lab):
    lab = make_lab({"stepped": ONE_BAND})
    with pytest.raises(InputError, match="needs the rotation stage"):
        lab.RE(plans.calibration_scan([lab.polarimeter], None, lab.holder))


def test_the_bench_passes_each_frequency_of_a_band_through_both_plates_and_the_sample(make_lab):
    plate = {"retardance_deg": 120, "frequency_thz": 0.3}
    stepped = ONE_BAND | {"bandwidth": 0.2, "input_waveplate": plate, "waveplate": plate}
    lab = make_lab({"stepped": stepped}, flaws=False, noise=False, plates=[PLATE], size_mm=99.0)
    scan = lab.run(bp.count([lab.polarimeter]))
    f_thz = np.linspace(0.18, 0.42, 801)
    weight = 0.5 ** (((f_thz - 0.3) / 0.03) ** 2)
    sample = berreman.jones(f_thz, [(1.0, 2.108, 2.155, 25.0)])
    lag = np.exp(1j * np.radians(120) * f_thz / 0.3)[:, None, None]
    expected = []
    for state in scan_states(scan).states:
        field = (along(state.retarder_deg, lag) @ sample @ along(state.input_retarder_deg, lag))[
            ..., 0
        ]
        # The analyzer leaks 1% of the field.
        expected.append(np.average(abs(field) ** 2 @ [1, 1e-4], weights=weight))
    assert scan.intensity.values[0, 0] / 0.01 == pytest.approx(expected, abs=3e-4)


def test_the_flawed_bench_has_plates_that_differ_from_band_to_band(make_lab):
    lab = make_lab({"stepped": DUAL | {"frequency_thz": [0.2, 0.3, 0.45]}}, plates=[])
    bench, states = lab.bench, lab.polarimeter.readout.states
    generator = load_config({"stepped": ONE_BAND | {"input_waveplate": QUARTER}}).stepped
    train, light = bench.train(states.passbands, generator), []
    for angle_deg in (0.5, 45.5, 90.5):  # from the input, which is 0.5° off horizontal
        bench.follow("input_retarder", lambda angle_deg=angle_deg: angle_deg)
        light.append(bench.at_analyzer(bench.clock.now_s(), train)[0])
    fast, diagonal, slow = light
    # Behind a quarter-wave plate, the ellipse lies along its axis.
    axis_deg = np.degrees(np.arctan2(fast[:, 2], fast[:, 1])) / 2 - 0.5
    retardance_deg = np.degrees(np.arccos(diagonal[:, 1] / diagonal[:, 0]))
    assert 0.3 < np.ptp(axis_deg) < abs(axis_deg).max() + 2 < 4.5
    assert np.ptp(retardance_deg) > 2
    assert retardance_deg == pytest.approx(90, abs=9)
    assert 1 - slow[:, 0] / fast[:, 0] == pytest.approx(0.015, abs=0.0051)


def test_a_chiral_sample_has_circular_diattenuation(make_lab):
    rotator = {"rotation_deg": 10, "ellipticity_deg": np.degrees(np.arcsin(0.6)) / 2}
    lab = make_lab(
        {"stepped": ONE_BAND | DUAL}, ideal=True, plates=[], rotator=rotator, size_mm=99.0
    )
    cos, sin = 0.8 * direction(20)
    expected = [[1, 0, 0, 0.6], [0, cos, -sin, 0], [0, sin, cos, 0], [0.6, 0, 0, 1]]
    assert counted(lab) / 0.01 == pytest.approx(np.array(expected) / 1.6, abs=1e-9)


def test_a_faraday_film_follows_a_magnet_and_its_windows_do_not(make_lab):
    windows = [PLATE | {"delta_n": 0.004, "axis_deg": axis_deg} for axis_deg in (20.0, -35.0)]
    lab = make_lab(
        {
            "stepped": ONE_BAND | DUAL,
            "devices": {"magnet": {"class": "ophyd.sim:SynAxis", "args": {"egu": "T"}}},
        },
        ideal=True,
        size_mm=99.0,
        plates=windows,
        faraday={"rotation_deg_per_t": 3, "ellipticity_deg_per_t": 1},
        follow=[{"key": "faraday.field_t", "source": "magnet", "points": [[-9, -9], [9, 9]]}],
    )
    scan = lab.run(bp.scan([lab.polarimeter], lab.magnet, -2, 2, 3))
    found = scan_states(scan).instrument_matrix().mueller(scan.intensity.values)[:, 0]
    lag = np.exp(2j * np.pi * 0.3 * 0.004 / berreman.C_MM_THZ)
    for field_t, matrix in zip(scan.magnet.values, found, strict=True):
        # Ellipticity is the imaginary part of a rotation.
        angle = np.radians(3 * field_t) + 1j * np.arctanh(np.tan(np.radians(field_t)))
        film = np.array([[np.cos(angle), -np.sin(angle)], [np.sin(angle), np.cos(angle)]])
        truth = mueller_of(along(-35, lag) @ film @ along(20, lag))
        assert matrix / matrix[0, 0] == pytest.approx(truth / truth[0, 0], abs=1e-9)


def test_the_live_table_shows_each_bands_matrix(make_lab, capsys):
    config = {"stepped": DUAL | {"frequency_thz": [0.2, 0.3]}, "callbacks": {"table": True}}
    lab = make_lab(config, ideal=True, plates=[], rotator={"rotation_deg": 45, "power": 0})
    lab.RE(bp.count([lab.polarimeter]))
    lines = capsys.readouterr().out.splitlines()
    assert max(map(len, lines)) < 80
    assert [line.split() for line in lines[-4:]] == [
        ["1", *["0.0100", "0.000", "0.000", "0.000"] * 2],
        ["0.000", "0.000", "-1.000", "0.000"] * 2,
        ["0.000", "1.000", "0.000", "0.000"] * 2,
        ["0.000", "0.000", "0.000", "1.000"] * 2,
    ]


def test_the_check_tries_the_generators_stages_and_rates_its_states(thzpol, folder):
    def checked(retardance_deg):
        (folder / "lab.toml").write_text(
            f"[stepped]\nfrequency_thz = 0.3\ninput_waveplate.retardance_deg = {retardance_deg}\n"
            '[devices.input_retarder]\ndriver = "k10cr1-emulated"\n'
        )
        lines = thzpol("check", "--config", "lab.toml", "--json").json["checks"]
        return {(line["name"], line["status"]): line["message"] for line in lines}

    said = checked(90)
    assert "3×4 Mueller elements, with a condition number of 5.1" in said["states", "ok"]
    assert {("input_retarder home", "ok"), ("reading", "ok")} <= set(said)
    assert ("states", "warning") in set(checked(20)) - set(said)


def test_mueller_measures_only_with_a_generator(thzpol, folder):
    thzpol("mueller").refused("give a TABLE or RUN", "generator")
    thzpol("mueller", "last", "--emulate").refused("no TABLE or RUN")
