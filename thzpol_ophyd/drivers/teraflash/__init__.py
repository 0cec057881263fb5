"""The TOPTICA TeraFlash Pro. Written from the protocol of its host program, not tried on one."""

from ._spectrometer import STEP_PS as STEP_PS
from ._spectrometer import TeraFlash

__all__ = ["TeraFlash"]
