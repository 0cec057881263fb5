"""A coherent polarimeter from closed forms. It shares no code with the product's optics."""

import numpy as np

from thzpol_ophyd.dataset import build_scan
from thzpol_ophyd.optics import AnalyzerState, AnalyzerStates, Band

C_MM_THZ = 0.299792458


def turn(angle_deg):
    cos, sin = np.cos(np.radians(angle_deg)), np.sin(np.radians(angle_deg))
    return np.moveaxis(np.array([[cos, -sin], [sin, cos]]), (0, 1), (-2, -1))


def along_axes(first, second, axis_deg=0.0):
    """(bands, 2, 2) from the fields that pass along an axis and across it."""
    own = np.zeros((*np.broadcast(first, second).shape, 2, 2), complex)
    own[..., 0, 0], own[..., 1, 1] = first, second
    return turn(axis_deg) @ own @ turn(-axis_deg)


def plate(frequency_thz, thickness_mm=1.0, n=2.108, delta_n=0.047, axis_deg=20.0, passes=40):
    """The sum of so many pulses: the first, and its echoes."""

    def through(index):
        r, phase = (index - 1) / (index + 1), 2 * np.pi * frequency_thz * thickness_mm / C_MM_THZ
        pulses = (r ** (2 * k) * np.exp(1j * phase * index * (2 * k + 1)) for k in range(passes))
        return (1 - r**2) * sum(pulses) * np.exp(-1j * phase)

    return along_axes(through(n), through(n + delta_n), axis_deg)


def readings(jones, angle_deg, analyzers_deg, detector_deg=None, beam_deg=0.0):
    """(angles, bands, analyzers), behind a sample that stands at these angles."""
    angle_deg, analyzers_deg = np.asarray(angle_deg, float), np.asarray(analyzers_deg, float)
    turned = turn(angle_deg)[:, None] @ jones @ turn(-angle_deg)[:, None]
    field = turned @ turn(beam_deg)[:, 0] @ turn(analyzers_deg)[:, :, 0].T
    return (
        field if detector_deg is None else field * np.cos(np.radians(analyzers_deg - detector_deg))
    )


def noisy(field, sd, random):
    return field + sd * (random.normal(size=field.shape) + 1j * random.normal(size=field.shape))


def scan_of(
    positions, field, frequency_thz, analyzers_deg, detector_deg=None, sd=None, states=None
):
    described = AnalyzerStates(
        id="coherent",
        bands=[Band(frequency_thz=each, bandwidth=0) for each in frequency_thz],
        states=states or [AnalyzerState.linear(each) for each in analyzers_deg],
        detector_axis_deg=detector_deg,
        centre_sd=0,
        bandwidth_sd=0,
    )
    return build_scan(positions, field, None if sd is None else np.full(field.shape, sd), described)
