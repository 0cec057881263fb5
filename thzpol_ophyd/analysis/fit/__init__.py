"""Fitting a sample model to a scan. `_birefringence.py` begins, and `_general.py` has the steps."""

from ._adaptive import informative_angles as informative_angles
from ._birefringence import fit_birefringence as fit_birefringence
from ._described_sample import ModelSource as ModelSource
from ._described_sample import assumed_facts as assumed_facts
from ._described_sample import described_sample as described_sample
from ._described_sample import lacks_thickness as lacks_thickness
from ._described_sample import load_sample_model as load_sample_model
from ._described_sample import with_sample as with_sample
from ._modelled_sample import ModelledSample as ModelledSample
from ._paper import fit_paper as fit_paper
from ._pose import between_azimuths as between_azimuths
from ._refit import refit as refit
from ._results import Fit as Fit
from ._setup import UNUSUAL as UNUSUAL
from ._setup import Assumptions as Assumptions
from ._setup import modelled_sample as modelled_sample
from ._setup import setup_of as setup_of
from ._step2_bench import MOST_MODEL_ERRORS as MOST_MODEL_ERRORS
from ._step5_choice import preference_odds as preference_odds
from ._step6_sentences import IDEALIZED_WARNING as IDEALIZED_WARNING
from ._step6_sentences import NO_ECHOES_WARNING as NO_ECHOES_WARNING
from ._step6_sentences import assumed_warning as assumed_warning

# isort: split
from ..._old_names import keep_old_names

keep_old_names(globals())
