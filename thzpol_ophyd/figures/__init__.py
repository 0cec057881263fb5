"""The paper's data figures, computed here. Measured panels come from simulated runs."""

from collections.abc import Iterator, Sequence

from matplotlib.figure import Figure

from . import _models, _runs, _spectroscopy
from ._runs import noise_of

__all__ = ["noise_of", "paper_figures"]


def paper_figures(catalog: str) -> Iterator[tuple[str, Figure, dict[str, Sequence[float]]]]:
    """Each figure's name, the figure, and its numbers by name. The runs go into `catalog`."""
    yield "fig-2c", *_spectroscopy.filter_transmission()
    yield "fig-4", *_runs.noise(catalog)
    yield "fig-5", *_runs.rotation(catalog)
    degree, angle = _runs.visible(catalog)
    yield "fig-6b", *degree
    yield "fig-7", *_runs.images(catalog)
    yield "fig-a1", *_spectroscopy.quartz()
    yield "fig-a2", _models.thickness_and_angle(), {}
    yield "fig-a3", *angle
    yield "fig-a4", _models.stacks(), {}
