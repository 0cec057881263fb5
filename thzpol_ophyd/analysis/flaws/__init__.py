"""The flaws of the bench, one in each file.

A flaw is an `equation.Part`, which lists what it may change, and its parameters have priors. Their
`group` is the flaw's name in the uncertainty budget, and its `advice` is what a result says when
that term is the largest. A result names a flaw of a rough bench by its `description`.

A file says when its flaw applies by one of three functions, which `_known.py` finds by name:
`of_polarimeter` (`_leak.py`), `of_rough_bench` (`_wedge.py`) or `of_sample` (`_stray_light.py`).
The last kind changes only the sample's matrix.
"""

from ._alignment import is_unchecked_ellipsometer as is_unchecked_ellipsometer
from ._band_drift import BandDrift as BandDrift
from ._beam import Beam as Beam
from ._curvature import Curvature as Curvature
from ._drift import Drift as Drift
from ._flaw import Flaw as Flaw
from ._flaw import Polarimeter as Polarimeter
from ._flaw import RowErrors as RowErrors
from ._flaw import analyzer_groups as analyzer_groups
from ._gain import Gain as Gain
from ._input_leak import InputLeak as InputLeak
from ._input_leak import LeaksBeating as LeaksBeating
from ._known import error_effects as error_effects
from ._known import known_flaws as known_flaws
from ._known import rough_flaws as rough_flaws
from ._known import sample_flaws as sample_flaws
from ._optics import PLATES as PLATES
from ._optics import optics_rows as optics_rows
from ._optics import plates_of as plates_of
from ._optics import stated_retardance_deg as stated_retardance_deg
from ._retarder_dispersion import detunings as detunings
from ._retarder_dispersion import dispersion_correction as dispersion_correction
from ._retarder_dispersion import ways_to_vary as ways_to_vary
from ._sector_centres import SectorCentres as SectorCentres
from ._sized import SizedFlaw as SizedFlaw
from ._sized import TurningScan as TurningScan
from ._sized import likeliest_size as likeliest_size
from ._sized import solve_with_sizes as solve_with_sizes
from ._stage_angles import StageAngles as StageAngles
from ._stray_light import StrayLight as StrayLight
from ._tilt import PROBE_DIRECTIONS_DEG as PROBE_DIRECTIONS_DEG
from ._tilt import PROBE_TILT_DEG as PROBE_TILT_DEG
from ._tilt import SampleTilt as SampleTilt
from ._tilt import StageTilt as StageTilt
from ._tilt import slopes_of_two_faces as slopes_of_two_faces
from ._tilt import tilt_slopes as tilt_slopes
from ._uncalibrated import uncalibrated_flaws as uncalibrated_flaws
from ._unexplained import Unexplained as Unexplained
