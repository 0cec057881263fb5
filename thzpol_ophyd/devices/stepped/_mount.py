"""A rotation stage that carries a polarizer, a retarder or the analyzer."""

import logging
from collections.abc import Sequence
from typing import Any

from ...errors import InputError, InstrumentError
from ..core import BlockingDevice, Job, check_stage_unit, unit_of

_LOG = logging.getLogger(__name__)

# The analysis uses the requested angles. An error of 0.1° changes an intensity by up to 0.2% of
# the beam, and one of 5° means that the stage did not follow.
_WARN_ABOVE_DEG = 0.1
_FAIL_ABOVE_DEG = 5.0


class Mount:
    """Any movable in degrees. `optic` is its name among the parts, such as "analyzer".

    A turn by `period_deg` changes no reading.
    """

    def __init__(
        self, device: Any, optic: str, angles_deg: Sequence[float], period_deg: float
    ) -> None:
        self._period_deg = period_deg
        self.blocking = BlockingDevice(device)
        self.optic = optic
        self.has_warned = False
        self.angles_deg = angles_deg

    def check(self) -> None:
        """Refuse a stage that does not count in degrees, or cannot reach one of the angles."""
        device = self.blocking.device
        described = self.blocking.describe() if hasattr(device, "describe") else {device.name: {}}
        check_stage_unit(device.name, unit_of(device, described), "deg")
        for angle_deg in self.angles_deg if hasattr(device, "check_value") else ():
            try:
                self.blocking.call(device.check_value, angle_deg)
            except InstrumentError as error:
                cause = f"the {self.optic} cannot reach {angle_deg:g}° ({error.cause})"
                raise InputError(f"{device.name}: {cause}") from None

    def turn(self, job: Job, angle_deg: float) -> None:
        self.blocking.move(job, angle_deg)

    def true_angle_deg(self, requested_deg: float) -> float:
        """The angle as read back. A stage that cannot be read is taken to be where it was sent."""
        if not hasattr(self.blocking.device, "read"):
            return requested_deg
        true_deg, name = float(self.blocking.value()), self.blocking.name
        half_deg = self._period_deg / 2
        error_deg = abs((true_deg - requested_deg + half_deg) % self._period_deg - half_deg)
        found = f"stood at {true_deg:g}°, and not at {requested_deg:g}°"
        if not error_deg <= _FAIL_ABOVE_DEG:
            raise InstrumentError(name, f"the {self.optic} {found}")
        if error_deg > _WARN_ABOVE_DEG and not self.has_warned:
            self.has_warned = True
            _LOG.warning(
                "The stage %s %s. The true angles are recorded, but the analysis uses the "
                "requested ones. Calibrate if this error repeats, and otherwise raise settle_s.",
                *(name, found),
            )
        return true_deg
