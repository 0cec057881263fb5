"""Figures of time-domain spectroscopy: a plate (Fig A1) and a filter (Fig 2c)."""

from matplotlib.axes import Axes
from matplotlib.figure import Figure

from ..analysis.tds import FilterResponse, MaterialSpectra

__all__ = ["filter_figure", "material_figure"]

_FREQUENCY = "Frequency (THz)"
_NAME_CHARACTERS = 60


def material_figure(spectra: MaterialSpectra, title: str = "") -> Figure:
    """Source, transmission, index and absorption; for two axes also Δn and the retardance."""
    curves = {
        "Field transmission": [sample.transmission for sample in spectra.samples],
        "Refractive index": [sample.n for sample in spectra.samples],
        "Absorption (cm⁻¹)": [sample.alpha_per_cm for sample in spectra.samples],
    }
    derived = {"Δn (second less first)": spectra.delta_n, "Retardance (°)": spectra.retardance_deg}
    both = {label: values for label, values in derived.items() if values is not None}
    figure = Figure(figsize=(12 if both else 9, 7), layout="constrained")
    source, *panels = figure.subplots(2, 3 if both else 2, sharex=True).T.flat
    source.plot(spectra.frequency_thz, spectra.source, color="0.3")
    source.set(ylabel="Reference amplitude (normalized)", yscale="log")
    for axes, (label, each_sample) in zip(panels, curves.items(), strict=False):
        lines = [axes.plot(spectra.frequency_thz, values)[0] for values in each_sample]
        axes.set_ylabel(label)
    for axes, (label, values) in zip(panels[len(curves) :], both.items(), strict=True):
        axes.plot(spectra.frequency_thz, values, color="C3")
        axes.set_ylabel(label)
    for axes in figure.axes:
        _finish(axes)
    names = [
        f"{i}: {sample.name:.{_NAME_CHARACTERS}}" for i, sample in enumerate(spectra.samples, 1)
    ]
    for text in figure.legend(lines, names, loc="outside lower center", ncols=2).get_texts():
        text.set_parse_math(False)
    figure.suptitle(title or f"TDS of a {spectra.thickness_mm:g} mm sample", parse_math=False)
    return figure


def filter_figure(response: FilterResponse, title: str = "") -> Figure:
    """The filter's field transmission, and the band between its points of half intensity."""
    figure = Figure(figsize=(7, 4.5), layout="constrained")
    axes = figure.subplots()
    axes.plot(response.frequency_thz, response.transmission, label="passed")
    if response.crossed is not None:
        label = f"crossed: {response.leak_field:.1%} in field"
        axes.plot(response.frequency_thz, response.crossed, label=label)
    axes.axvspan(
        response.centre_thz - response.fwhm_thz / 2,
        response.centre_thz + response.fwhm_thz / 2,
        color="0.9",
        label=f"{response.centre_thz:.3f} THz, bandwidth {response.bandwidth:.3f}",
    )
    axes.set(xlim=(0, response.passband().frequency_thz[-1]), ylabel="Field transmission")
    axes.set_ylim(0, 1.1 * response.peak_transmission)
    axes.legend()
    _finish(axes)
    figure.suptitle(title or "Filter transmission", parse_math=False)
    return figure


def _finish(axes: Axes) -> None:
    axes.set_xlabel(_FREQUENCY)
    axes.xaxis.set_tick_params(labelbottom=True)
    axes.grid(alpha=0.3)
