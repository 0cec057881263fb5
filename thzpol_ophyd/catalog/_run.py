"""One stored run as data, which is what export, report and reprocess take."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

from ..errors import CatalogError, ThzpolError
from ..keys import find_polarimeters
from ._scan import WhichCalibration, journal_recording, journal_stream, to_scan
from .journal import Annotations, Journal, stream_name
from .listing import RunSummary

if TYPE_CHECKING:
    import xarray as xr


@dataclass(frozen=True)
class StoredRun:
    """A run with all that was added to it. `parts` has its journal, then those of other parts.

    A raster that was resumed is several runs, which are read as one.
    """

    summary: RunSummary
    parts: list[Journal]
    annotations: Annotations
    amended_sample: dict[str, Any]

    @property
    def journal(self) -> Journal:
        return self.parts[0]

    def parts_in_order(self) -> list[Journal]:
        return sorted(self.parts, key=lambda part: part.start()["time"])

    def polarimeters(self) -> list[str]:
        """The names of the polarimeters that the run read."""
        for descriptor in self.journal.descriptors():
            if stream_name(descriptor) == "primary":
                return list(find_polarimeters(self.journal.start(), descriptor))
        return []

    def read(
        self,
        calibration: WhichCalibration = "recorded",
        polarimeter: str | None = None,
        stream: str = "primary",
    ) -> xr.Dataset:
        """The run in the labelled form, with its Stokes values."""
        try:
            if stream != "primary" and (plain := journal_stream(self.journal, stream)) is not None:
                return plain
            recordings = [journal_recording(part, stream) for part in self.parts]
            warnings = [warning for part in self.parts for warning in part.warnings]
            return to_scan(recordings, calibration, polarimeter, self.amended_sample, warnings)
        except ThzpolError:
            raise
        except (LookupError, TypeError, ValueError, AttributeError) as error:
            raise CatalogError(
                f"{self.journal.path} is damaged, or is not laid out as a polarimeter's run "
                f"({type(error).__name__}: {' '.join(str(error).split()):.200})"
            ) from error
