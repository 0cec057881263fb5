import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from thzpol_ophyd import comb
from thzpol_ophyd.errors import InputError


@given(st.floats(-0.0199, 0.0199), st.sampled_from([80e6, None]))
def test_found_anywhere_within_two_percent(make_bench, offset, nominal_hz):
    bench = make_bench(length=20_000)
    bench.rate_hz = 80e6 * (1 + offset)
    records = bench.records(bench.levels()[:6])
    assert comb.find_rep_rate(records, 4e9, nominal_hz) == pytest.approx(bench.rate_hz, rel=2e-7)


@pytest.mark.parametrize("offset", [0, 5e-6, 20e-6, -1e-3])
def test_the_sum_is_right_with_the_rate_that_was_found(make_bench, offset):
    bench = make_bench(length=200_000, noise=0.3)
    bench.rate_hz = 80e6 * (1 + offset)
    records = bench.records(np.full(2, 20_000.0))
    found = comb.harmonics(records, 4e9, comb.find_rep_rate(records, 4e9, 80e6))
    assert np.abs(found[:, :24]).sum(1) == pytest.approx([20_000] * 2, rel=1e-3)


def test_noise_has_no_rate(make_bench):
    with pytest.raises(InputError):
        comb.find_rep_rate(make_bench().records(np.zeros(4)), 4e9, 80e6)


@pytest.mark.parametrize(
    ("name", "sample_rate_hz", "rate_mhz", "within_mhz"),
    [
        ("F0000CH1.CSV", 5e9, 85.5, 0.1),
        ("tek0012.csv", 5e8, 85.343, 0.003),
        ("tek0033.csv", 5e8, 85.431, 0.003),
        ("tek0000.csv", 2.5e9, 495.466, 0.003),
    ],
)
def test_real_pulse_trains(thzpol, shared_data, name, sample_rate_hz, rate_mhz, within_mhz):
    result = thzpol("comb", shared_data / "pulse-train-pr-ylf" / name, "--json").json
    assert result["sample_rate_hz"] == pytest.approx(sample_rate_hz)
    assert result["rep_rate_hz"] / 1e6 == pytest.approx(rate_mhz, abs=within_mhz)
    if name == "tek0012.csv":
        assert result["amplitudes"][0] == pytest.approx(0.090, abs=0.002)


def test_an_array_file_and_the_contrast_of_eq_2(thzpol, make_bench, folder):
    bench = make_bench(length=20_000)
    records = bench.records(np.full(10, 20_000.0))
    np.save("records.npy", records)
    result = thzpol("comb", "records.npy", "--sample-rate-hz", 4e9, "--out", ".", "--json").json
    dark = np.abs(np.fft.rfft(bench.records(np.zeros(10))))[:, 1:].mean(0) * 2 / 20_000
    expected_db = 20 * np.log10((20_000 - 24 * dark.mean()) / dark.std())
    assert result["contrast_db"] == pytest.approx(expected_db, abs=0.3)
    assert (folder / "comb.png").exists()
