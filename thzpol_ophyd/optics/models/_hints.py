"""What a model may tell the fit beyond its matrix. Each default suits a simple model."""

from collections.abc import Iterator, Mapping, Sequence
from types import MappingProxyType

import numpy as np

from ..._util.arrays import Floats
from ._parameter import ModelSetting, Parameter, Values

# The default search tries about this many combinations of the parameters.
_SEARCH_SIZE = 2000
_MOST_SEARCH_STEPS = 120


class SearchHints:
    """For a model with several solutions, such as the orders of a plate's echoes."""

    parameters: Sequence[Parameter]
    # The optical path n·d of the strongest echo, at which fine structure in the passbands shows.
    echo_path_mm: float = 0.0
    # Groups of parameters that the user did not state, and in words what stands in for each.
    assumed_values: Mapping[str, str] = MappingProxyType({})
    # Parameter values at which the sample looks the same from every angle. If the data cannot be
    # told from that, the result is an upper bound on the first parameter.
    isotropic_values: Values | None = None
    # The turn about its normal after which the sample is the same at any angle of incidence.
    axis_period_deg: float = 180.0
    # Whether the fit should also try the model with `echoes` false in its setting.
    may_lack_echoes: bool = False

    def search_grid(self, parameters: Sequence[Parameter]) -> Values:
        """Starting values to try, as arrays that broadcast to a grid.

        `parameters` are those that the fit varies. By default the grid is even between the bounds
        of each that has no prior.
        """
        searched = [p for p in parameters if p.sd is None and np.isfinite(p.bounds).all()]
        steps = min(max(round(_SEARCH_SIZE ** (1 / max(len(searched), 1))), 2), _MOST_SEARCH_STEPS)
        shares = (np.arange(steps) + 0.5) / steps
        axes = np.ix_(*(p.bounds[0] + shares * (p.bounds[1] - p.bounds[0]) for p in searched))
        return {p.name: axis for p, axis in zip(searched, axes, strict=True)}

    def further_grids(self, values: Values, parameters: Sequence[Parameter]) -> Iterator[Values]:
        """More grids to search once a solution is known, such as the other orders of an echo."""
        return iter(())

    def degenerate_values(self, values: Values) -> Iterator[Values]:
        """Other values that may fit as well as these. Each is tried at both of the two axes."""
        return iter([values])

    def is_same_sample(self, values: Values, others: Values) -> bool:
        """Whether `others`, with the axis turned by 90°, only gives other names to `values`."""
        return False

    def preference(self, values: Values) -> tuple[float, ...]:
        """Among solutions that fit equally well, the one with the least of this is reported."""
        return (float(np.abs(values[self.parameters[0].name]).mean()),)


class ReportHints:
    """For a model whose result should say more than the values of its parameters."""

    setting: ModelSetting
    axis_label: str = "Axis"
    # Those of the `band_values` that belong to the whole sample, and stand among its parameters.
    derived: Sequence[Parameter] = ()

    @property
    def reference_thz(self) -> float:
        return self.setting.reference_thz

    def band_values(self, frequency_thz: Floats, values: Values) -> Values:
        """Derived quantities to list for each band, such as an absorption at its frequency."""
        return {}

    def varies_with_frequency(self, parameters: Sequence[Parameter]) -> bool:
        """Whether a result with these parameters must name the frequency at which it is quoted."""
        return any(each.name.endswith(("_power", "_per_thz")) for each in parameters)

    def warnings(self, values: Values) -> list[str]:
        """Sentences about anything that is suspect in a solution."""
        return []

    def assumptions(self) -> list[str]:
        """Sentences that say what the model takes as given."""
        return []
