"""What a flaw is, and the commonest kind: errors of the analyzers' rows."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ..._util.arrays import Floats, Numbers
from ...optics import AnalyzerStates
from ...optics.models import Values
from ..equation import Part
from ..instrument import KnownResponse
from ..objective import Unknown

# Errors are linear over so small a share of their size, and a double still resolves their effect.
STEP_SD = 1e-4


@dataclass(frozen=True)
class Polarimeter:
    """A polarimeter as it measured a sample at these angles. It decides which flaws there are.

    `level` is the intensity that the detector saw, and `transmission` is each band's reading over
    the empty beam's. For `variation`, see `RetarderDispersion`.
    """

    response: KnownResponse
    angle_deg: Floats
    level: Floats
    transmission: Floats
    variation: Floats | None = None
    is_oblique: bool = False


class Flaw(Part):
    """`term` names the flaw in the uncertainty budget. `advice` says how to make it smaller.

    One that `is_statistical` is new in each scan, and so averages down over several.
    """

    term = ""
    advice = ""
    is_statistical = False

    def at_angles(self, angle_deg: Floats) -> "Flaw | None":
        """The flaw between the measured points, or None if it belongs to those points alone."""
        is_per_point = any(getattr(each, "per_point", False) for each in self.parameters)
        return None if is_per_point or type(self).reading is not Part.reading else self

    def errors(self, name: str, count: int, *, per_band: bool) -> Unknown:
        """A parameter of so many independent errors, each in units of its standard deviation."""
        return Unknown(name, sd=1.0, per_band=per_band, group=self.term, size=count)


class RowErrors(Flaw):
    """Errors of the analyzers, which unless they are `per_band` are common to all bands.

    Each change has the shape of the rows, and is the effect of one standard deviation. One in
    `of_bands` happens to all of a band's states together, and one in `of_analyzers` to each
    analyzer by itself, whatever a generator sends to it.
    """

    def __init__(
        self,
        name: str,
        states: AnalyzerStates,
        of_bands: Sequence[Numbers],
        of_analyzers: Sequence[Floats] = (),
        *,
        per_band: bool = True,
    ) -> None:
        self._name = name
        single = (one[:, None] * each for each in of_analyzers for one in analyzer_groups(states))
        self._changes = np.stack([*of_bands, *single], axis=1)
        self.parameters = [self.errors(name, self._changes.shape[1], per_band=per_band)]

    def analyzer(self, rows: Numbers, values: Values) -> Numbers:
        return rows + summed(values[self._name], self._changes)


def analyzer_groups(states: AnalyzerStates) -> Floats:
    """(analyzers, states): 1 where a state uses an analyzer. Only a generator's states share."""
    kinds = states.analyzers_deg if states.has_generator else np.arange(len(states.states))
    return np.asarray(np.equal.outer(np.unique(kinds), kinds), dtype=np.float64)


def summed(amounts: Floats, effects: Numbers) -> Numbers:
    """Amounts (..., bands, errors) times effects (bands, errors, ...), summed over errors."""
    flat = amounts.reshape(-1, *amounts.shape[-2:]).swapaxes(0, 1)
    total = (flat @ effects.reshape(*effects.shape[:2], -1)).swapaxes(0, 1)
    return total.reshape(*amounts.shape[:-2], len(effects), *effects.shape[2:])
