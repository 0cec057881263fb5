"""Fitting a sample model to a rotation scan."""

from ._adaptive import informative_angles
from ._birefringence import fit_birefringence
from ._described_sample import (
    ModelSource,
    assumed_facts,
    described_sample,
    lacks_thickness,
    load_sample_model,
    with_sample,
)
from ._evidence import preference_odds
from ._general import IDEALIZED_WARNING, assumed_warning
from ._modelled_sample import ModelledSample
from ._paper import fit_paper
from ._refit import refit
from ._results import Fit

__all__ = [
    "IDEALIZED_WARNING",
    "Fit",
    "ModelSource",
    "ModelledSample",
    "assumed_facts",
    "assumed_warning",
    "described_sample",
    "fit_birefringence",
    "fit_paper",
    "informative_angles",
    "lacks_thickness",
    "load_sample_model",
    "preference_odds",
    "refit",
    "with_sample",
]
