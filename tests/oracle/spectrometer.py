"""A polarimeter that reads spectra, behind a plate whose fields are known in closed form."""

import numpy as np

from thzpol_ophyd.devices.core import Measurement, PolarimeterDevice, Readout, data_key, readings
from thzpol_ophyd.optics import AnalyzerState, AnalyzerStates, Band

ANALYZERS_DEG = (0, 45, 90, 135)
SD = 1e-4
# The plate's retardance is a quarter wave at this frequency.
QUARTER_WAVE_THZ = 1.0


def frequencies_thz(bands):
    return np.linspace(0.2, 1.4, bands).round(9)


def fields(angle_deg, frequency_thz, analyzers_deg=ANALYZERS_DEG):
    """(bands, analyzers) for a horizontal beam and a fast axis at the angle. None is no plate."""
    delay = np.exp(0.5j * np.pi * frequency_thz / QUARTER_WAVE_THZ * (angle_deg is not None))
    axis = np.radians(angle_deg or 0)
    across = np.radians(analyzers_deg) - axis
    return np.cos(axis) * np.cos(across) - np.sin(axis) * np.sin(across) * delay[:, None]


def traces(angle_deg, time_ps, analyzers_deg=ANALYZERS_DEG):
    """(analyzers, samples): any pulse that tells the points and the states apart."""
    return np.outer(np.add(analyzers_deg, 1 + (angle_deg or 0)), np.exp(-((time_ps - 2) ** 2)))


class Spectrometer(PolarimeterDevice):
    def __init__(self, motor, bands=5, coherent=True, analyzers_deg=ANALYZERS_DEG, samples=7):
        self.frequency_thz, self.time_ps = frequencies_thz(bands), np.linspace(0, 6, samples)
        states = AnalyzerStates(
            id="spectrometer",
            bands=[Band(frequency_thz=f, bandwidth=0) for f in self.frequency_thz],
            states=[AnalyzerState.linear(angle) for angle in analyzers_deg],
            centre_sd=0,
            bandwidth_sd=0,
            coherent=coherent,
            reads_spectra=True,
        )
        super().__init__(Readout(states, name="tds", simulated=True))
        self.motor, self.analyzers_deg, self.is_empty = motor, analyzers_deg, False

    def measure(self, job):
        angle_deg = None if self.is_empty else self.motor.position
        values = fields(angle_deg, self.frequency_thz, self.analyzers_deg)
        values = values if self.readout.states.coherent else abs(values) ** 2
        extras = {"tds_trace": traces(angle_deg, self.time_ps, self.analyzers_deg)}
        return Measurement(values, np.full(values.shape, SD), extras=extras)

    def describe_extras(self):
        return {
            "tds_trace": data_key("test", "V", shape=(len(self.analyzers_deg), self.time_ps.size))
        }

    def read_configuration(self):
        return super().read_configuration() | readings({"tds_trace_time_ps": self.time_ps})

    def describe_configuration(self):
        about = data_key("test", "ps", shape=self.time_ps.shape)
        return super().describe_configuration() | {"tds_trace_time_ps": about}
