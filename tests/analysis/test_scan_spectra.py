"""The spectra of live traces, and the empty beam between its readings."""

import numpy as np
import pytest

from thzpol_ophyd.analysis.tds import between_references, trace_spectra
from thzpol_ophyd.errors import InputError

TIME_PS, WIDTH_PS = np.arange(100, 140, 0.05), 0.3


def pulse(at_ps):
    x = (TIME_PS - at_ps) / WIDTH_PS
    return x * np.exp(-(x**2))


def pulse_spectrum(at_ps, frequency_thz):
    x = np.pi * np.asarray(frequency_thz) * WIDTH_PS
    return 1j * np.sqrt(np.pi) * WIDTH_PS * x * np.exp(-(x**2) + 2j * x * at_ps / WIDTH_PS)


@pytest.mark.parametrize("frequency_thz", [np.linspace(0.2, 2, 10), [0.23, 0.3, 1.1], [0.5]])
def test_the_fields_of_traces_are_their_fourier_transforms(frequency_thz):
    traces = [[pulse(110) + 7, -pulse(113), 0 * TIME_PS + 3, np.nan * TIME_PS]]
    ((first, second, flat, lost),), sd = trace_spectra(TIME_PS, traces, frequency_thz)
    assert first == pytest.approx(pulse_spectrum(110, frequency_thz), abs=1e-6)
    assert second == pytest.approx(-pulse_spectrum(113, frequency_thz), abs=1e-6)
    assert not flat.any() and sd[0, 2] == 0
    assert np.isnan([*lost, sd[0, 3]]).all()


@pytest.mark.parametrize("size", [0, 1])
def test_the_stated_noise_is_the_scatter_of_each_part(size):
    noise = np.random.default_rng(0).normal(0, 0.01, (40, len(TIME_PS)))
    fields, sd = trace_spectra(TIME_PS, size * pulse(110) + noise, np.linspace(0.2, 2, 19))
    assert sd.mean() == pytest.approx(fields.real.std(axis=0, ddof=1).mean(), rel=0.07)


def test_a_frequency_that_the_step_cannot_resolve():
    with pytest.raises(InputError, match="only up to 10 THz"):
        trace_spectra(TIME_PS, pulse(110), [1, 11])


def test_a_drift_of_several_turns_is_followed_past_a_line_that_is_lost_in_noise():
    frequency_thz = np.linspace(0.1, 3, 300)
    truth = np.array([(1 + t / 10) * pulse_spectrum(t, frequency_thz) for t in (0, 0.25, 1, 1, 1)])
    references = truth[[2, 0]]
    references[:, 100:106] = 1e-6 * np.exp(2.5j * np.outer([1, 0], np.arange(6)))
    found = between_references(references, [4, 0], [-1, 1, 4, 4, 9])
    is_lit = np.abs(references[0]) > 2e-6
    assert found[:, is_lit] == pytest.approx(truth[:, is_lit])
    assert between_references(truth[:1], [3], [0, 5]) == pytest.approx(truth[[0, 0]])
