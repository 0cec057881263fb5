"""From digitizer records to one intensity for each sector. docs/signal.md gives the method."""

from ._harmonics import harmonics
from ._noise import CombSpectrum, spectrum
from ._rate import find_rep_rate
from ._records import Records
from ._reducer import Reducer
from ._sectors import Refusal
from ._turns import Intensities, Point, Reduction, Turn

__all__ = [
    "CombSpectrum",
    "Intensities",
    "Point",
    "Records",
    "Reducer",
    "Reduction",
    "Refusal",
    "Turn",
    "find_rep_rate",
    "harmonics",
    "spectrum",
]
