"""The state of the instrument before and after each run."""

import logging
import math
from collections.abc import Sequence
from typing import Any

from ..errors import InstrumentError
from ._signals import readings

_LOG = logging.getLogger(__name__)


class Baseline:
    """Reads `signals` together. One that fails reads as unknown, and so hides no other error."""

    name = "baseline"
    parent = None

    def __init__(self, signals: Sequence[Any]) -> None:
        self._signals = signals

    def describe(self) -> dict[str, Any]:
        return {key: about for s in self._signals for key, about in s.describe().items()}

    def read(self) -> dict[str, Any]:
        values = {}
        for signal in self._signals:
            try:
                values[signal.name] = signal.get()
            except InstrumentError as error:
                _LOG.warning("no baseline reading: %s", error)
                is_text = signal.describe()[signal.name]["dtype"] == "string"
                values[signal.name] = "unknown" if is_text else math.nan
        return readings(values)
