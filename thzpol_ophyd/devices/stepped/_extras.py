"""What a stepped polarimeter records beside its intensities or fields, and under which keys."""

from collections.abc import Mapping
from typing import Any

from ..._util.arrays import Floats
from ...keys import ArrayKeys, band_keys
from ...optics import AnalyzerStates
from ..core import PolarimeterDevice, data_key
from ._route import Route
from ._sensors import Sensor


class Extras:
    """The true angles, the dark reading, the monitor's reading and the raw traces.

    Behind a tunable source or a filter slide, each band has its own angles and monitor's reading.
    """

    def __init__(
        self,
        name: str,
        states: AnalyzerStates,
        route: Route,
        *,
        detector: Sensor,
        monitor: Sensor | None,
        has_shutter: bool,
    ) -> None:
        self._name, self._states = name, states
        self._keys: dict[str, tuple[ArrayKeys, str]] = {}
        labels = states.labels[:: len(states.labels) // len(route.steps)]
        if isinstance(detector.blocking.device, PolarimeterDevice):
            labels = tuple(label.rpartition("_")[0] for label in labels)
        self._angles = [f"{mount.optic}_deg_{label}" for label in labels for mount in route.mounts]
        for angle in self._angles:
            self._add(angle, "deg", route.has_bands)
        if monitor:
            self._add("monitor", monitor.units, route.has_bands)
        for part in ("dark_re", "dark_im") if states.coherent else ("dark",):
            if has_shutter:
                self._add(part, detector.band_units, is_by_band=True)
        if detector.axis and detector.axis.is_time:
            shape = len(states.states), len(detector.axis.values)
            self._keys["trace"] = ArrayKeys([f"{name}_trace"], shape, True), detector.units

    def describe(self) -> dict[str, dict[str, Any]]:
        source = f"thzpol:{self._name}"
        parts = (keys.describe(**data_key(source, units)) for keys, units in self._keys.values())
        return {key: about for part in parts for key, about in part.items()}

    def values(self, angles_deg: Floats, others: Mapping[str, Floats]) -> dict[str, Any]:
        """`angles_deg` is (positions, steps, mounts). `others` may hold more than is kept."""
        by_angle = angles_deg.reshape(len(angles_deg), -1).T
        arrays = {**dict(zip(self._angles, by_angle, strict=True)), **others}
        parts = (keys.pack(arrays[quantity]) for quantity, (keys, _) in self._keys.items())
        return {key: value for part in parts for key, value in part.items()}

    def _add(self, quantity: str, units: str, is_by_band: bool) -> None:
        key = f"{self._name}_{quantity}"
        keys = band_keys(key, self._states) if is_by_band else ArrayKeys([key], (1,), False)
        self._keys[quantity] = keys, units
