"""Sample models: the protocol that a plugin follows, and the built-in cases, one in each file."""

from ..._old_names import keep_old_names
from ._depolarizer import Depolarizer as Depolarizer
from ._drude import Drude as Drude
from ._film import Film as Film
from ._layered import Layered as Layered
from ._layered_plate import LayeredPlate as LayeredPlate
from ._parameter import TILTS as TILTS
from ._parameter import ModelSetting, Parameter, Values
from ._protocol import SampleModel
from ._rotator import Rotator as Rotator
from ._wire_grid import WireGrid as WireGrid

__all__ = ["ModelSetting", "Parameter", "SampleModel", "Values"]

keep_old_names(globals())
