"""The kinds of filter among which a fit to standards chooses.

Seven wafers give too few numbers to fix a free curve. So each kind is a narrow prior within the one
family of passbands, and the fit keeps the kind for which the evidence is highest.
"""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace

from ...optics.models import Parameter
from ..instrument import ASYMMETRY_SD, LOBES, WATER_LINES

# Standards exist to find errors in what was stated, so they allow this many times as much.
_ROOM_FOR_STATED = 2.0
# Where a second resonance is sought, against the band's centre, and how many filters have one.
_SIDE_LOBE_RATIOS = (0.6, 0.75, 1.3, 1.5, 1.75, 2.0)
_SIDE_LOBE_CHANCE = 0.05
_LOPSIDED = {"asymmetry": (0.0, ASYMMETRY_SD), "stop_band_leak": (0.0, 0.01)}
# The mean and the standard deviation of the depth of each of water's lines, in room air.
_WATER_DEPTHS = ((0.05, 0.07), (0.05, 0.07), (0.8, 0.3), (0.7, 0.5))
# The shares of a band's power that may lie off its shape: for a regular filter, and for others.
_REGULAR_LOBE_SD = 0.0007
_IRREGULAR_LOBE_SDS = (0.004, 0.02)
# The evidence hardly tells apart two sizes that differ by less than a factor of three.
_SMOOTH_SKEW_SDS = (0.1, 0.03)


@dataclass(frozen=True)
class FilterKind:
    """A kind of filter: the mean and standard deviation of the parameters that set it apart.

    `chance` is how likely it is before any data, against the other kinds.
    """

    name: str
    settings: Mapping[str, tuple[float, float]] = field(default_factory=dict)
    chance: float = 1.0
    is_resonance: bool = False

    def priors(self, stated: Sequence[Parameter]) -> list[Parameter]:
        """The family's parameters, with the priors of this kind."""
        priors = []
        for each in stated:
            if each.name in ("centre_shift", "bandwidth"):
                each = replace(each, sd=_ROOM_FOR_STATED * (each.sd or 0.0))
            if each.name in LOBES and each.sd:
                each = replace(each, sd=_REGULAR_LOBE_SD)
            value, sd = self.settings.get(each.name, (each.value, each.sd))
            priors.append(replace(each, value=value, sd=sd))
        return priors

    def with_side_lobes(self) -> Iterator["FilterKind"]:
        """This kind with a second, weaker resonance, at each of several places."""
        for ratio in _SIDE_LOBE_RATIOS if self.is_resonance else ():
            lobe = {"side_lobe_height": (0.05, 0.1), "side_lobe_ratio": (ratio, 0.1 * ratio)}
            yield self._adding("a side lobe", lobe, _SIDE_LOBE_CHANCE)

    def lopsided(self) -> Iterator["FilterKind"]:
        """This kind as a Fano resonance, whose stop band may leak."""
        if self.is_resonance:
            yield self._adding("asymmetry or a leak", _LOPSIDED)

    def with_water(self) -> "FilterKind":
        return self._adding("water's lines", dict(zip(WATER_LINES, _WATER_DEPTHS, strict=True)))

    def irregular(self) -> Iterator["FilterKind"]:
        for sd in _IRREGULAR_LOBE_SDS:
            yield self._adding("irregular flanks", dict.fromkeys(LOBES, (0.0, sd)))

    def smoother(self) -> Iterator["FilterKind"]:
        """This kind under a source and a detector with few bumps in their spectra."""
        for sd in _SMOOTH_SKEW_SDS:
            yield replace(self, settings={**self.settings, "skew": (0.0, sd)})

    def _adding(
        self, feature: str, settings: Mapping[str, tuple[float, float]], chance: float = 1.0
    ) -> "FilterKind":
        name = f"{self.name} {'and' if ' with ' in self.name else 'with'} {feature}"
        return FilterKind(name, {**self.settings, **settings}, self.chance * chance)


_KINDS = (
    FilterKind("a Gaussian", {"tail_share": (0.0, 0.01), "flatness": (0.0, 0.1)}),
    FilterKind("a resonance", {"tail_share": (1.0, 0.01), "flatness": (0.0, 0.02)}, 1.0, True),
    FilterKind("a flat-topped filter", {"tail_share": (1.0, 0.3), "flatness": (2.0, 1.0)}),
    FilterKind("a peak with some tails", {"tail_share": (0.5, 0.4), "flatness": (0.0, 0.5)}),
)


def filter_kinds(stated: Sequence[Parameter]) -> Sequence[FilterKind]:
    """The plain kinds, or only the stated one where that is a measured curve or is exact."""
    sds = {each.name: each.sd for each in stated}
    if "bandwidth" not in sds:
        return [FilterKind("a single line")]
    return _KINDS if sds["tail_share"] else [FilterKind("the stated curve")]
