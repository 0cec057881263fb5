"""From digitizer records to one intensity for each sector. docs/instrument.md gives the method."""

from .._old_names import keep_old_names
from ._reducer import Reducer as Reducer
from ._report import CombReport, analyze_records
from ._turns import Point as Point
from ._turns import Reduction as Reduction
from ._turns import Turn as Turn
from .fourier import CombSpectrum as CombSpectrum
from .fourier import Records, find_rep_rate, harmonics
from .fourier import spectrum as spectrum

__all__ = ["CombReport", "Records", "analyze_records", "find_rep_rate", "harmonics"]

keep_old_names(globals())
