"""A polarimeter made of any detector and any rotation stage, and the parts that it can use."""

from ._adapters import as_detector, as_stage
from ._detector import DetectorDevice
from ._duration import Duration as Duration
from ._duration import reading_duration as reading_duration
from ._duration import travel_duration as travel_duration
from ._polarimeter import SteppedPolarimeter

__all__ = ["DetectorDevice", "SteppedPolarimeter", "as_detector", "as_stage"]
