"""The records behind a point, as in Fig 4 of the paper."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np
from matplotlib.figure import Figure
from numpy.typing import ArrayLike

from ..optics import Wheel

if TYPE_CHECKING:
    from ..comb import CombSpectrum


def noise_figure(
    noise: Mapping[str, Any], wheel: Wheel, sample_rate_hz: float, title: str
) -> Figure:
    """`noise` is the reading of a `noise_scan`, with `noise_` taken off its keys."""
    figure = Figure(figsize=(12.0, 7.5), layout="constrained")
    panels = figure.subplot_mosaic("aabb;ccdd;eeee")
    trace_v, spectrum_v = np.asarray(noise["trace_v"]), np.asarray(noise["spectrum_v"])
    frequency_ghz = np.asarray(noise["frequency_hz"]) / 1e9
    panels["a"].plot(np.arange(len(trace_v)) / sample_rate_hz * 1e9, trace_v * 1e3)
    panels["a"].set(title="(a) Open sector", xlabel="time (ns)", ylabel="signal (mV)")
    panels["b"].semilogy(frequency_ghz, spectrum_v, lw=0.8)
    panels["b"].set(
        title=f"(b) Its comb, at {noise['rep_rate_hz'] / 1e6:.5f} MHz",
        xlabel="frequency (GHz)",
        ylabel="amplitude (V)",
    )
    averages = np.arange(1, len(noise["mean_v"]) + 1)
    for key, label in (("mean_v", "mean"), ("sd_v", "standard deviation")):
        panels["c"].plot(averages, np.asarray(noise[key]) * 1e6, "o-", label=label)
    panels["c"].set(title="(c) Noise between the harmonics", xlabel="averages", ylabel="µV")
    panels["c"].set_ylim(bottom=0)
    panels["c"].legend(frameon=False)
    panels["d"].semilogy(frequency_ghz, noise["floor_v"], lw=0.8)
    panels["d"].set(title="(d) Blocked sector", xlabel="frequency (GHz)", ylabel="amplitude (V)")
    names = [f"{f:g}\n{a:g}°" for f in wheel.frequencies_thz for a in wheel.analyzers_deg]
    colours = [
        "0.3",
        "0.3",
        *(f"C{b}" for b in range(len(wheel.bands)) for _ in wheel.analyzers_deg),
    ]
    bars = panels["e"].bar(["open", "blocked", *names], noise["contrast_db"], color=colours)
    panels["e"].bar_label(bars, fmt="%.0f")
    panels["e"].margins(y=0.15)
    panels["e"].set(title="(e) Amplitude contrast", xlabel="THz, analyzer", ylabel="dB")
    figure.suptitle(title, parse_math=False)
    return figure


def comb_figure(record: ArrayLike, sample_rate_hz: float, found: "CombSpectrum") -> Figure:
    """Ten periods of one record, and the mean spectrum of all with its harmonics marked."""
    figure = Figure(figsize=(11.0, 4.0), layout="constrained")
    trace, comb = figure.subplots(1, 2)
    shown = np.asarray(record)[: round(10 * sample_rate_hz / found.rep_rate_hz)]
    trace.plot(np.arange(len(shown)) / sample_rate_hz * 1e9, shown)
    trace.set(xlabel="time (ns)", ylabel="signal")
    comb.semilogy(found.frequency_hz[1:] / 1e9, found.magnitude[1:], lw=0.6)
    orders = np.arange(1, len(found.amplitudes) + 1)
    comb.plot(orders * found.rep_rate_hz / 1e9, found.amplitudes, ".")
    comb.set(xlabel="frequency (GHz)", ylabel="amplitude")
    figure.suptitle(f"Repetition rate {found.rep_rate_hz / 1e6:.5f} MHz")
    return figure
