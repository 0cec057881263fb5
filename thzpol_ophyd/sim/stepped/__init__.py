"""The simulated optics and detector of a polarimeter that steps its analyzer or a retarder."""

from ._detector import SimDetector
from ._optics import DetectorInput
from ._pulses import SCAN_S, Antenna
from ._spectrometer import SimSpectrometer

__all__ = ["SCAN_S", "Antenna", "DetectorInput", "SimDetector", "SimSpectrometer"]
