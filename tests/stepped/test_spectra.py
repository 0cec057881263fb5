"""Traces, sweeps and complex numbers as readings, against a pulse and a plate written out here."""

import numpy as np
import pytest
from bluesky import RunEngine
from bluesky import plans as bp
from ophyd import Signal

from tests.stepped.test_polarimeter import Meter, Mount, direction, point
from thzpol_ophyd import testing
from thzpol_ophyd.dataset import scan_from_documents
from thzpol_ophyd.devices import SteppedPolarimeter, as_detector
from thzpol_ophyd.errors import InputError, InstrumentError

TIME_PS = 850 + 0.05 * np.arange(800)
SWEEP_THZ = np.linspace(0.075, 0.11, 8)
# Light that is polarized at 45°, and whose vertical part comes this much later.
LAG_PS = 0.3


def pulse(delay_ps):
    since = (TIME_PS - 865 - delay_ps) / 0.2
    return since * np.exp(-(since**2))


def trace(angle_deg):
    return direction(angle_deg) @ [pulse(0), pulse(LAG_PS)]


def sweep(angle_deg, frequency_thz=SWEEP_THZ):
    across, up = direction(angle_deg)
    return across + up * np.exp(2j * np.pi * frequency_thz * LAG_PS)


def assert_the_lag(seen, polarimeter, tolerance=1e-6):
    lag = 2 * np.pi * LAG_PS * np.array(polarimeter.readout.states.frequencies_thz)
    assert seen["s3"] / seen["s0"] == pytest.approx(np.sin(lag), abs=tolerance)
    assert seen["dolp"] == pytest.approx(np.abs(np.cos(lag)), abs=tolerance)


def test_a_trace_gives_s3_without_a_retarder_and_is_kept():
    mount = Mount()
    detector = as_detector(lambda: trace(mount.position), name="tds", time_ps=TIME_PS, units="nA")
    polarimeter = SteppedPolarimeter(detector, mount, frequency_range_thz=(0.2, 2))
    assert polarimeter.readout.states.frequencies_thz == pytest.approx(np.arange(8, 81) / 40)
    for device in detector, polarimeter:
        testing.check_device(device)
    seen = point(polarimeter)
    assert_the_lag(seen, polarimeter)
    assert seen["trace"] == pytest.approx(np.array([trace(deg) for deg in (0, 45, 90, 135)]))
    assert seen["analyzer_deg_i45"] == 45
    assert polarimeter.read_configuration()["polarimeter_trace_time_ps"]["value"] == [*TIME_PS]
    assert polarimeter.describe()["polarimeter_field_re"]["units"] == "nA*ps"


@pytest.mark.parametrize("repeats", [1, 3])
def test_the_uncertainty_of_a_field_is_the_scatter_of_each_part(repeats):
    mount, shutter, rng = Mount(), Signal(name="shutter", value=1), np.random.default_rng(0)

    def read():
        return shutter.get() * trace(mount.position) + rng.normal(0, 0.01, len(TIME_PS))

    polarimeter = SteppedPolarimeter(
        as_detector(read, name="tds", time_ps=TIME_PS),
        mount,
        [0, 90],
        repeats=repeats,
        shutter=shutter,
        monitor=Meter(lambda: 4, "monitor"),
    )
    points = [point(polarimeter) for _ in range(8)]
    scatter = np.var([[p["field_re"], p["field_im"]] for p in points], axis=0, ddof=1)
    stated = np.square([p["field_sd"] for p in points])
    assert np.sqrt(stated.mean()) == pytest.approx(np.sqrt(scatter.mean()), rel=0.1)


def test_crosstalk_and_a_flickering_source_are_taken_out_of_a_sweep():
    mount, shutter = Mount(), Signal(name="shutter", value=1)
    rng, power = np.random.default_rng(0), [1.0]

    def read():
        power[0] = rng.uniform(0.5, 1.5)
        return 0.2 - 0.1j + shutter.get() * np.sqrt(power[0]) * sweep(mount.position)[::-1]

    polarimeter = SteppedPolarimeter(
        as_detector(read, name="vna", frequency_thz=SWEEP_THZ[::-1]),
        mount,
        repeats=2,
        shutter=shutter,
        monitor=Meter(lambda: 4 * power[0], "monitor"),
    )
    seen = point(polarimeter)
    assert seen["field_re"][:, 1] + 1j * seen["field_im"][:, 1] == pytest.approx(sweep(45) / 2)
    assert seen["dark_re"] + 1j * seen["dark_im"] == pytest.approx(np.full(8, 0.2 - 0.1j))
    assert_the_lag(seen, polarimeter)
    assert set(polarimeter.describe()) == set(polarimeter.read())


def test_a_real_sweep_gives_powers_and_flags_one_overloaded_frequency():
    mount, lost = Mount(), np.zeros(8)
    detector = as_detector(
        lambda: 20 * np.log10(abs(sweep(mount.position))) + lost,
        name="vna",
        units="dB",
        frequency_thz=SWEEP_THZ,
    )
    polarimeter = SteppedPolarimeter(detector, mount, stop_on_clipping=False)
    seen = point(polarimeter)
    assert seen["dolp"] == pytest.approx(np.cos(2 * np.pi * SWEEP_THZ * LAG_PS))
    assert "s3" not in seen and not seen["clipped"]
    lost[2] = 9.91e37
    seen = point(polarimeter)
    assert seen["clipped"]
    assert np.isnan(seen["intensity"]).any(axis=1).tolist() == (lost > 0).tolist()


def test_a_complex_number_behind_a_tunable_source_is_coherent():
    mount, source = Mount(), Mount("source")
    lock_in = as_detector(
        lambda: sweep(mount.position, source.position), name="lock_in", is_complex=True
    )
    polarimeter = SteppedPolarimeter(lock_in, mount, frequency_thz=[0.2, 0.5, 2], band=source)
    seen = point(polarimeter)
    assert_the_lag(seen, polarimeter)
    assert seen["analyzer_deg_i45"].tolist() == [45, 45, 45]
    # Half a turn of the analyzer and its detector would negate the field.
    mount.error_deg = 180
    with pytest.raises(InstrumentError, match="stood at 180°"):
        point(polarimeter)


def test_a_polarized_detector_is_the_only_analyzer_of_a_sample_that_turns():
    sample, documents = Mount("rotation"), []

    def read():
        fast, slow = direction(sample.position), direction(sample.position + 90)
        return fast[0] * fast[1] * pulse(0) + slow[0] * slow[1] * pulse(LAG_PS)

    detector = as_detector(read, name="tds", time_ps=TIME_PS)
    polarimeter = SteppedPolarimeter(detector, detector_axis_deg=90)
    plan = bp.scan([polarimeter], sample, 0, 45, 4)
    RunEngine(context_managers=[])(plan, lambda *pair: documents.append(pair))
    scan = scan_from_documents(documents)
    assert scan.analyzer_deg.values.tolist() == [90]
    field = (scan.field_re + 1j * scan.field_im).squeeze().values
    assert field[1] == pytest.approx(np.sin(np.radians(30)) * field[3])


class Spectrometer(Meter):
    """Someone else's device, with its axis in its readings."""

    def __init__(self, mount):
        self.mount, self.name, self.time_ps = mount, "tds", TIME_PS

    def read(self):
        values = {"tds": trace(self.mount.position)[: len(self.time_ps)], "tds_peak": 1.0}
        values["tds_time_ps"] = self.time_ps
        return {key: {"value": value, "timestamp": 0} for key, value in values.items()}

    def describe(self):
        shapes = {key: list(np.shape(each["value"])) for key, each in self.read().items()}
        return {
            key: {"source": "test", "dtype": "array" if shape else "number", "shape": shape}
            for key, shape in shapes.items()
        }


@pytest.mark.parametrize(
    ("time_ps", "words"), [(TIME_PS + 5, r"800 values \(855 "), (TIME_PS[:400], "400 values")]
)
def test_an_axis_that_changes_is_named(time_ps, words):
    detector = Spectrometer(mount := Mount())
    polarimeter = SteppedPolarimeter(detector, mount)
    assert_the_lag(point(polarimeter), polarimeter)
    detector.time_ps = time_ps
    with pytest.raises(InstrumentError, match=f"tds_time_ps has changed from 800 .* to {words}"):
        point(polarimeter)


@pytest.mark.parametrize(
    ("reading", "detector", "settings", "words"),
    [
        (pulse(0), {"time_ps": TIME_PS}, {"frequency_thz": 0.3}, "leave out frequency_thz"),
        (pulse(0), {"time_ps": TIME_PS}, {"analyzer": None}, "need an analyzer"),
        (pulse(0), {"time_ps": TIME_PS}, {"frequency_range_thz": (2, 1)}, "rising order"),
        (pulse(0), {"time_ps": TIME_PS * 1e-12}, {}, "a_time_ps: steps of 5e-14 ps"),
        (pulse(0), {"time_ps": TIME_PS, "units": "dBm"}, {}, "cannot be in dBm"),
        (pulse(0), {"time_ps": TIME_PS}, {"analyzers_deg": [0, 180]}, "both parts of the field"),
        (pulse(0)[1:], {"time_ps": TIME_PS}, {}, "799 values, and its time_ps has 800"),
        (np.nan * pulse(0), {"time_ps": TIME_PS}, {}, "it read nan"),
        (pulse(0), {}, {"frequency_thz": 0.3}, "has no time_ps or frequency_thz"),
        (sweep(0), {"frequency_thz": SWEEP_THZ * 1e12}, {}, "check the unit of a_frequency_thz"),
        (sweep(0), {"frequency_thz": SWEEP_THZ}, {"frequency_range_thz": (1, 2)}, "0.075 to 0.11"),
        (sweep(0), {"frequency_thz": np.ones(8)}, {}, "different, finite numbers"),
        (sweep(0), {"frequency_thz": np.linspace(1, 2, 50_001)}, {}, "limit is 50,000"),
        (1j, {}, {"frequency_thz": 0.3}, "is_complex=True"),
        (1.0, {}, {"frequency_range_thz": (1, 2)}, "give frequency_thz"),
    ],
)
def test_bad_input_is_named(reading, detector, settings, words):
    with pytest.raises((InputError, InstrumentError), match=words):
        device = as_detector(lambda: reading, name="a", **detector)
        point(SteppedPolarimeter(device, **{"analyzer": Mount(), **settings}))
