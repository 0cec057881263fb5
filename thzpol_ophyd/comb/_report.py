"""What a file of raw records holds: its repetition rate, harmonics and contrast."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from .._util.plain import plain_json, with_codes
from .._util.result import Result, Table, number_text
from ..errors import Notice
from .fourier import RAILS, CombSpectrum, find_rep_rate, spectrum

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_PAPER_SAMPLE_RATE_HZ = 4e9
_SAMPLE_RATE_TOLERANCE = 1e-3
_PRINTED_HARMONICS = 30


@dataclass(frozen=True, repr=False)
class CombReport(Result):
    """The comb in a set of records, with what had to be assumed in `warnings`."""

    spectrum: CombSpectrum
    sample_rate_hz: float
    record_count: int
    first_record: NDArray[Any]
    clipped_records: int
    warnings: tuple[str, ...]

    def to_dict(self) -> dict[str, Any]:
        return {
            "rep_rate_hz": self.spectrum.rep_rate_hz,
            "sample_rate_hz": self.sample_rate_hz,
            "amplitudes": plain_json(self.spectrum.amplitudes),
            "contrast_db": plain_json(self.spectrum.contrast_db()),
            "clipped_records": self.clipped_records,
            **with_codes({"warnings": list(self.warnings)}),
        }

    def plot(self, **options: Any) -> "Figure":
        """The start of the first record, and the mean spectrum."""
        from ..plotting.noise import comb_figure

        return comb_figure(self.first_record, self.sample_rate_hz, self.spectrum, **options)

    def summary(self) -> list[str | Table]:
        rate_mhz = self.spectrum.rep_rate_hz / 1e6
        contrast = number_text(self.spectrum.contrast_db(), ".1f")
        size = f"{self.record_count} × {len(self.first_record):,}"
        harmonics = enumerate(self.spectrum.amplitudes[:_PRINTED_HARMONICS], 1)
        rows = [[str(n), f"{n * rate_mhz:.3f}", f"{value:.5g}"] for n, value in harmonics]
        return [
            f"{size} samples at {self.sample_rate_hz / 1e9:.6g} GS/s",
            f"Repetition rate {rate_mhz:.6f} MHz, contrast {contrast} dB",
            Table(["harmonic", "MHz", "amplitude"], rows),
        ]


def analyze_records(
    records: ArrayLike,
    sample_rate_hz: float | None = None,
    *,
    nominal_hz: float | None = None,
    recorded_sample_rate_hz: float | None = None,
    read_warnings: Sequence[str] = (),
) -> CombReport:
    """Find the repetition rate of raw records, and measure their harmonics and contrast.

    Parameters
    ----------
    records
        One record, or one in each row.
    sample_rate_hz
        The digitizer's sample rate. It overrules the recorded one. With neither, the paper's
        4 GS/s is assumed, with a warning.
    nominal_hz
        The repetition rate is sought within 2% of this. Without it, the strongest comb is taken.
    recorded_sample_rate_hz
        The sample rate that the records' file states, if it states one.
    read_warnings
        The remarks of the file's reader, which the report repeats.

    Returns
    -------
    A report, which prints as a table and has `to_dict()` and `plot()`.

    Examples
    --------
    >>> report = analyze_records(np.cos(2 * np.pi * np.arange(4000) / 50) ** 9)
    >>> round(report.spectrum.rep_rate_hz / 1e6, 3), len(report.warnings)
    (80.0, 1)
    """
    rows = np.atleast_2d(np.asarray(records))
    recorded_hz, warnings = recorded_sample_rate_hz, list(read_warnings)
    if sample_rate_hz is None:
        sample_rate_hz = recorded_hz or _PAPER_SAMPLE_RATE_HZ
        if not recorded_hz:
            warnings.append(
                Notice(
                    "sample_rate_assumed",
                    "The records state no sample rate, so 4 GS/s is assumed. Give sample_rate_hz.",
                )
            )
    elif recorded_hz and not math.isclose(
        recorded_hz, sample_rate_hz, rel_tol=_SAMPLE_RATE_TOLERANCE
    ):
        warnings.append(
            Notice(
                "sample_rate_overruled",
                f"The file says {recorded_hz:g} samples a second, and is overruled. Leave out "
                "sample_rate_hz if the file is right.",
            )
        )
    found = spectrum(rows, sample_rate_hz, find_rep_rate(rows, sample_rate_hz, nominal_hz))
    clipped = 0
    if rows.dtype == np.int16:
        clipped = int(np.sum((rows.min(1) <= RAILS[0]) | (rows.max(1) >= RAILS[1])))
    if clipped:
        warnings.append(
            Notice(
                "clipped",
                f"{clipped} of {len(rows)} records are clipped, which distorts the harmonics. "
                "Record them again with a wider input range.",
            )
        )
    return CombReport(found, sample_rate_hz, len(rows), rows[0].copy(), clipped, tuple(warnings))
