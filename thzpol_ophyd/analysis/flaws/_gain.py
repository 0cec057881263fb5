"""The source's power and the detector's gain in each band, which no analysis takes as known."""

import numpy as np

from ..._util.arrays import Floats, Numbers
from ...optics.models import Values
from ..objective import Unknown
from ._flaw import Flaw


class Gain(Flaw):
    """A factor for each band. `sd` ties its size to 1, where the empty beam has fixed that.

    That of a `coherent` detector also has a phase, since a delay drifts by more than a power does.
    Each of the `groups` (points, groups) has its own, as when the detector's arm has been moved.
    """

    term = "drift"

    def __init__(
        self, sd: float | None = None, *, coherent: bool = False, groups: Floats | None = None
    ) -> None:
        self._groups = groups if groups is not None and groups.shape[1] > 1 else None
        size = 0 if self._groups is None else self._groups.shape[1]
        names = {"log_gain": sd, "gain_phase_rad": None} if coherent else {"log_gain": sd}
        self.parameters = [
            Unknown(name, sd=own, per_band=True, group=self.term, size=size)
            for name, own in names.items()
        ]

    def summed(self, terms: Numbers) -> Numbers:
        """The sums of terms (points, bands) over the points of each factor."""
        return np.asarray(terms.sum(axis=0) if self._groups is None else terms.T @ self._groups)

    def reading(self, reading: Numbers, values: Values) -> Numbers:
        factor = np.exp(values["log_gain"])
        if "gain_phase_rad" in values:
            factor = factor * np.exp(1j * values["gain_phase_rad"])
        factor = factor[..., None, :] if self._groups is None else self._groups @ factor.mT
        return np.asarray(reading * factor[..., None])
