"""Which calibration a run uses."""

import contextlib
import time
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

from ..catalog import Store
from ..config import CalibrationConfig
from ..devices import Readout
from ..errors import InputError, Notice

if TYPE_CHECKING:
    from ..analysis import Calibration

_DAY_S = 86_400


class Calibrations:
    """The calibrations of one polarimeter: in a file, in a catalog, or made since attaching."""

    def __init__(self, wanted: CalibrationConfig, readout: Readout, store: Store | None) -> None:
        self._wanted = wanted
        self._readout = readout
        self._store = store
        self._unstored: Calibration | None = None

    def keep_in_memory(self, calibration: "Calibration | None") -> None:
        """Let this one count as the newest, before any in the catalog. None ends that."""
        self._unstored = calibration

    def configured(self) -> "Calibration | None":
        """The one that `[calibration]` asks for."""
        if self._wanted.file:
            from ..analysis import Calibration

            return Calibration.load(self._wanted.file)
        if self._wanted.use == "none":
            return None
        if self._wanted.use != "newest":
            return self.named(self._wanted.use)
        readout = self._readout
        if self._unstored or self._store is None or readout.states.coherent:
            return self._unstored
        return self._store.newest_calibration(readout.layout, readout.simulated, readout.bench)

    def named(self, given: str | Mapping[str, Any] | None) -> "Calibration | None":
        """The one that a run's metadata give, by its id or in full. An empty value means none."""
        if not given:
            return None
        if not isinstance(given, str):
            from ..analysis.instrument import Calibration, is_abridged

            parsed = Calibration.parse(given, "metadata 'calibration'")
            return self._whole(parsed) if is_abridged(parsed) else parsed
        if self._store is None:
            raise InputError(f"calibration {given!r} is named by its id, which needs a catalog")
        return self._store.calibration(given)

    def _whole(self, abridged: "Calibration") -> "Calibration":
        """The calibration of which an earlier run's start document holds a part."""
        with contextlib.suppress(InputError):
            if (configured := self.configured()) and configured.id == abridged.id:
                return configured
        with contextlib.suppress(InputError):
            if self._store is not None:
                return self._store.calibration(abridged.id)
        raise InputError(
            f"metadata 'calibration' is a start document's abridged copy of {abridged.id}, which "
            "is not in the catalog: give read_run(run).attrs['calibration'] in its place"
        )

    def warnings(self, calibration: "Calibration | None") -> list[str]:
        """What the user should know of it. One of another instrument is refused."""
        if calibration is None:
            return []
        warnings = calibration.check(self._readout.layout, self._readout.origin)
        age_days = (time.time() - calibration.time) / _DAY_S
        if age_days > self._wanted.max_age_days:
            warnings.append(
                Notice(
                    "old_calibration",
                    f"Calibration {calibration.id} is {age_days:.0f} days old. Renew it.",
                )
            )
        return warnings
