import h5py
import numpy as np
import pytest

from thzpol_ophyd.drivers import DigitizerDriver, VirtualClock
from thzpol_ophyd.drivers.replay import ReplayDigitizer
from thzpol_ophyd.errors import InputError

CODES = np.random.default_rng(1).integers(-9000, 9000, (40, 300)).astype(np.int16)


@pytest.fixture
def replay(make_rig, tmp_path):
    """Reads a file beside the configuration."""

    def build(file, rate="sample_rate_hz = 4e9", **options):
        (tmp_path / "lab.toml").write_text(f"[devices.digitizer]\n{rate}\n")
        rig = make_rig(tmp_path / "lab.toml", clock=VirtualClock())
        return rig.build(ReplayDigitizer, "digitizer", file=file, **options), rig.context.clock

    return build


def play(digitizer, clock, count):
    digitizer.arm(count)
    assert digitizer.acquired() == 0
    clock.sleep(count / 180 + 1e-6)
    assert digitizer.acquired() == count
    return digitizer.fetch()


def test_loops_over_whole_turns_with_regular_time_stamps(replay, tmp_path):
    np.save(tmp_path / "r.npy", CODES)
    digitizer, clock = replay("r.npy", volts_per_code=1e-5)
    assert isinstance(digitizer, DigitizerDriver)
    assert digitizer.simulated
    play(digitizer, clock, 30)
    taken = play(digitizer, clock, 10)
    assert np.array_equal(taken.records.to_array(), CODES[[30, 31, 32, 33, 34, 35, 0, 1, 2, 3]])
    assert taken.times_s == pytest.approx(np.arange(30, 40) / 180)
    assert (taken.sample_rate_hz, taken.volts_per_code) == (4e9, 1e-5)


def test_volts_become_codes_that_do_not_clip(replay, tmp_path):
    np.save(tmp_path / "r.npy", CODES * 1e-6)
    taken = play(*replay("r.npy"), 18)
    codes = taken.records.to_array()
    assert codes * taken.volts_per_code == pytest.approx(CODES[:18] * 1e-6, abs=2e-7)
    assert codes.max() < taken.rails[1]


def test_one_point_of_an_hdf5_file(replay, tmp_path):
    with h5py.File(tmp_path / "r.h5", "w") as file:
        file["data"] = CODES[:36].reshape(2, 18, 300)
        file["data"].attrs["sample_rate_hz"] = 2e9
    taken = play(*replay("r.h5", rate="", point=1), 18)
    assert np.array_equal(taken.records.to_array(), CODES[18:36])
    assert taken.sample_rate_hz == 2e9
    with pytest.raises(InputError, match="no point 2"):
        replay("r.h5", point=2)
    with pytest.raises(InputError, match="no dataset 'raw'; it holds data"):
        replay("r.h5", dataset="raw")


def test_bad_files_are_named(replay, tmp_path):
    np.save(tmp_path / "r.npy", CODES[:17])
    with pytest.raises(InputError, match="17 records, but one turn takes 18"):
        replay("r.npy")
    with pytest.raises(InputError, match="sample_rate_hz"):
        replay("r.npy", rate="")
    with pytest.raises(InputError, match=r"absent\.h5"):
        replay("absent.h5")
