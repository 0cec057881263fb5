"""A band-pass filter's centre, bandwidth and extinction (Fig 2c of the paper)."""

import math
from dataclasses import asdict, dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
from scipy.signal import peak_widths

from ..._util.arrays import Floats
from ..._util.plain import with_codes
from ..._util.result import Result, Table
from ...errors import InputError
from ...optics import Curve
from ._spectrum import MIN_SIGNAL_TO_NOISE, frequency_grid, whole_spectrum
from ._trace import Trace
from ._transfer import gain_warnings, read_warnings

if TYPE_CHECKING:
    from matplotlib.figure import Figure

# A few dozen of these steps lie across a filter's band.
_STEP_THZ = 0.001
# In a water line the reference is this far below its surroundings, and the ratio means little.
_DIP = 0.3
# Straight lines between these points follow a Gaussian to 0.2% of its peak.
_POINTS_PER_WIDTH = 20
# The passband keeps the filter's wings, as far as a polarimeter's source and detector reach.
_REACH_THZ, _REACH_CENTRES = 1.0, 2.5


@dataclass(frozen=True, repr=False)
class FilterResponse(Result):
    """The measured transmission of a band-pass filter.

    `transmission` and `crossed` are ratios of fields (Eq 1). Their squares are intensities.
    `centre_thz` lies midway between the points of half intensity, `fwhm_thz` apart, and
    `bandwidth` is their ratio. `leak_field` is crossed over passed between those points.
    """

    frequency_thz: Floats
    transmission: Floats
    crossed: Floats | None
    peak_thz: float
    peak_transmission: float
    centre_thz: float
    fwhm_thz: float
    leak_field: float | None
    warnings: tuple[str, ...] = ()

    @property
    def bandwidth(self) -> float:
        return self.fwhm_thz / self.centre_thz

    @property
    def extinction_db(self) -> float | None:
        """Passed over crossed, in intensity."""
        return -20 * math.log10(self.leak_field) if self.leak_field else None

    def passband(self) -> Curve:
        """The filter's transmission in intensity, for a band's `curve`."""
        low = self.frequency_thz[0]
        high = min(self.frequency_thz[-1], max(_REACH_THZ, _REACH_CENTRES * self.centre_thz))
        step_thz = max(self.fwhm_thz / _POINTS_PER_WIDTH, _STEP_THZ)
        at_thz = np.linspace(low, high, math.ceil((high - low) / step_thz) + 1).round(9)
        intensity = np.interp(at_thz, self.frequency_thz, self.transmission**2)
        return Curve(frequency_thz=at_thz.tolist(), value=intensity.tolist())

    def to_dict(self) -> dict[str, Any]:
        """The result's values by name. Its spectra stay numpy arrays."""
        derived = {"bandwidth": self.bandwidth, "extinction_db": self.extinction_db}
        return with_codes(asdict(self) | derived)

    def plot(self, **options: Any) -> "Figure":
        """The field transmission, and the band between its points of half intensity."""
        from ...plotting.tds import filter_figure

        return filter_figure(self, **options)

    def summary(self) -> list[str | Table]:
        peak = self.peak_transmission
        lines: list[str | Table] = [
            f"Centre      {self.centre_thz:.4f} THz",
            f"Bandwidth   {self.bandwidth:.3f} ({self.fwhm_thz:.4f} THz at half intensity)",
            f"Peak        {peak:.3f} in field, {peak**2:.3f} in intensity",
        ]
        if leak := self.leak_field:
            lines.append(f"Extinction  {self.extinction_db:.1f} dB (a leak of {leak:.2%} in field)")
        return lines


def measure_filter(reference: Trace, passed: Trace, crossed: Trace | None = None) -> FilterResponse:
    """Measure a band-pass filter's centre, bandwidth and extinction.

    Nothing is gated, because a resonant filter rings for many periods.

    Parameters
    ----------
    reference, passed, crossed
        The traces through air, through the filter, and through the filter turned by 90°.

    Returns
    -------
    The response, which prints as text and has `passband()`, `to_dict()` and `plot()`.

    Examples
    --------
    >>> since_ps = np.arange(-50, 50, 0.05)
    >>> air = Trace(since_ps, np.gradient(np.exp(-((since_ps / 0.3) ** 2))))
    >>> ringing = 0.005 * np.exp(-((since_ps / 8) ** 2)) * np.sin(2 * np.pi * 0.37 * since_ps)
    >>> round(measure_filter(air, Trace(since_ps, ringing)).centre_thz, 2)
    0.37
    """
    traces = (reference, passed, crossed or passed)
    grid_thz = frequency_grid(_STEP_THZ, traces)
    air, through = whole_spectrum(reference, grid_thz), whole_spectrum(passed, grid_thz)
    band = air.signal_band() & (air.amplitude > _DIP * air.level)
    lit = through.amplitude[band] > MIN_SIGNAL_TO_NOISE * through.noise
    if not lit.any():
        raise InputError(f"{passed.name} and {reference.name} share no band above their noise")
    frequency_thz, transmission = grid_thz[band], (through.amplitude / air.amplitude)[band]
    peak = int(np.where(lit, transmission, 0).argmax())
    low_thz, high_thz = _half_intensity_thz(frequency_thz, transmission**2, peak, passed.name)
    leak, leak_field = None, None
    if crossed is not None:
        leak = (whole_spectrum(crossed, grid_thz).amplitude / air.amplitude)[band]
        within = (frequency_thz >= low_thz) & (frequency_thz <= high_thz)
        leak_field = float(np.linalg.norm(leak[within]) / np.linalg.norm(transmission[within]))
        if leak_field >= 1:
            raise InputError(f"{crossed.name} passes more than {passed.name}; are they swapped?")
    return FilterResponse(
        frequency_thz=frequency_thz,
        transmission=transmission,
        crossed=leak,
        peak_thz=float(frequency_thz[peak]),
        peak_transmission=float(transmission[peak]),
        centre_thz=(low_thz + high_thz) / 2,
        fwhm_thz=high_thz - low_thz,
        leak_field=leak_field,
        warnings=(
            *read_warnings(traces),
            *gain_warnings(transmission[peak], passed.name, reference.name),
        ),
    )


def _half_intensity_thz(
    frequency_thz: Floats, intensity: Floats, peak: int, name: str
) -> tuple[float, float]:
    last = len(intensity) - 1
    # The height counts from zero, and the search may run to both ends.
    height_and_ends = intensity[[peak]], np.array([0]), np.array([last])
    _, _, (left,), (right,) = peak_widths(intensity, [peak], 0.5, height_and_ends)
    if left == 0 or right == last:
        raise InputError(
            f"{name} shows no passband: between {frequency_thz[0]:g} and {frequency_thz[-1]:g} THz "
            "it does not fall to half on both sides of its peak; are the files swapped?"
        )
    low_thz, high_thz = np.interp([left, right], np.arange(last + 1), frequency_thz).tolist()
    return low_thz, high_thz
