import subprocess
import sys

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from thzpol_ophyd import comb
from thzpol_ophyd.errors import InputError


def train(amplitudes, cycles, length):
    angle = 2 * np.pi * cycles * np.outer(np.arange(1, amplitudes.shape[-1] + 1), np.arange(length))
    return amplitudes.real @ np.cos(angle) - amplitudes.imag @ np.sin(angle)


def draw(rng, *shape):
    return rng.normal(size=shape) + 1j * rng.normal(size=shape)


@pytest.mark.parametrize("offset", [0, 1e-7, 5e-6, -2e-5, 1.25e-4, 0.0025, 0.0195, -0.02])
def test_the_papers_records_at_any_offset_of_the_rate(offset):
    rng = np.random.default_rng(1)
    rate_hz = 80e6 * (1 + offset)
    truth = 500 * draw(rng, 2, 24)
    records = np.rint(train(truth, rate_hz / 4e9, 200_000) + rng.uniform(-1, 1, (2, 200_000)))
    found = comb.harmonics(records.astype(np.int16), 4e9, rate_hz)
    np.testing.assert_allclose(found[:, :24], truth, atol=0.02)
    assert np.abs(found[:, 24:]).max(initial=0) < 0.02


@given(st.floats(0.002, 0.45), st.floats(2, 400), st.floats(-1e3, 1e3))
def test_any_rate_length_and_offset_is_exact(cycles, periods, offset):
    length = min(int(periods / cycles) + 1, 20_000)
    count = comb.harmonics(np.zeros(length), 1.0, cycles).shape[1]
    truth = draw(np.random.default_rng(length), 1, count)
    found = comb.harmonics(train(truth, cycles, length)[0] + offset, 1.0, cycles)
    np.testing.assert_allclose(found, truth, atol=1e-7)


def test_whole_periods_agree_with_numpys_fft():
    records = np.random.default_rng(2).integers(-32768, 32768, (3, 50_000), dtype=np.int16)
    expected = np.fft.rfft(records)[:, 1000:25_000:1000] * 2 / 50_000
    np.testing.assert_allclose(comb.harmonics(records, 4e9, 80e6), expected, atol=1e-3)


@pytest.mark.parametrize("rate_hz", [80e6, 80.00137e6, 79.1234e6, 81.3e6])
def test_every_sample_counts_once(rate_hz):
    spikes = np.eye(3011, dtype=np.int16) * 30000
    fundamental = np.abs(comb.harmonics(spikes, 4e9, rate_hz)[:, 0])
    np.testing.assert_allclose(fundamental, 2 * 30000 / 3011, rtol=0.05)


@pytest.mark.parametrize("rate_hz", [80.00137e6, 79.1234e6, 81.3e6])
def test_noise_is_hardly_above_the_least_possible(rate_hz):
    noise = np.random.default_rng(3).integers(-1000, 1001, (200, 50_000), dtype=np.int16)
    found = comb.harmonics(noise, 4e9, rate_hz)
    assert found.real.std() / (noise.std() * np.sqrt(2 / 50_000)) == pytest.approx(1, abs=0.04)


@pytest.mark.parametrize("dtype", ["u1", "u2", ">i2", "i8", "f2", "f4"])
def test_any_type_of_number(dtype):
    rng = np.random.default_rng(4)
    lowest = {"u1": 0, "u2": 65280}.get(dtype, -100)
    records = lowest + rng.integers(0, 256, (2, 5000))
    expected = comb.harmonics(records.astype(float), 1e9, 76.3e6)
    found = comb.harmonics(records.astype(dtype), 1e9, 76.3e6)
    np.testing.assert_allclose(found, expected, atol=0.01)


def test_any_layout_in_memory():
    wide = np.random.default_rng(5).integers(-999, 999, (6, 4000), dtype=np.int16)
    for view in (wide[:, 7:3001], wide[::-2], wide[:, ::2], np.asfortranarray(wide), wide.tolist()):
        expected = comb.harmonics(np.array(view, float), 4e9, 80.1e6)
        np.testing.assert_allclose(comb.harmonics(view, 4e9, 80.1e6), expected, atol=1e-3)


def test_padding_is_never_read():
    buffer = np.full(3000, np.nan)
    starts = [5, 1004, 2003]
    for start in starts:
        buffer[start : start + 997] = 3 * np.cos(2 * np.pi * 0.0213 * np.arange(997))
    found = comb.harmonics(comb.Records(buffer, starts, 997), 1.0, 0.0213)
    np.testing.assert_allclose(found[:, 0], 3)


def test_threads_give_what_one_record_at_a_time_gives():
    records = np.random.default_rng(6).integers(-999, 999, (37, 100_000), dtype=np.int16)
    alone = np.vstack([comb.harmonics(record, 4e9, 80.3e6) for record in records])
    np.testing.assert_allclose(comb.harmonics(records, 4e9, 80.3e6), alone, atol=1e-9)


@pytest.mark.parametrize(
    ("records", "sample_rate_hz", "rate_hz", "words"),
    [
        (np.zeros((2, 2, 500)), 4e9, 80e6, "dimensions"),
        (np.zeros(500, complex), 4e9, 80e6, "real numbers"),
        ([[1, 2], [3]], 4e9, 80e6, "one length"),
        ([], 4e9, 80e6, "no samples"),
        (np.zeros(60), 4e9, 80e6, "periods"),
        (np.zeros(500), 0, 80e6, "sample_rate_hz"),
        (np.zeros(500), 4e9, np.nan, "rate_hz"),
        (np.zeros(500), 1e8, 80e6, "too high"),
        (np.append(np.zeros(500), np.nan), 4e9, 80e6, "not finite"),
        (np.append(np.inf, np.zeros(500)), 4e9, 80e6, "not finite"),
    ],
)
def test_bad_input_is_named(records, sample_rate_hz, rate_hz, words):
    with pytest.raises(InputError, match=words):
        comb.harmonics(records, sample_rate_hz, rate_hz)


def test_importing_does_not_import_numba():
    code = "import sys, thzpol_ophyd.comb; sys.exit('numba' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", code]).returncode == 0
