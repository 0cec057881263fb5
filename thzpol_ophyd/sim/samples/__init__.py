"""What can be mounted on the simulated bench, computed by optics that no fit shares."""

from ._changing import ChangingSample
from ._holder_parts import HolderPart, holder_part
from ._layered import LayeredSample
from ._plugin import PluginSetting
from ._pose import Pose as Pose
from ._scattering import rotation, two_axes
from ._scattering import slab_transmission as slab_transmission
from ._specimens import beam_overlap
from ._spectra import true_spectrum
from ._spectra import wheel_filters as wheel_filters

__all__ = [
    "ChangingSample",
    "HolderPart",
    "LayeredSample",
    "PluginSetting",
    "beam_overlap",
    "holder_part",
    "rotation",
    "true_spectrum",
    "two_axes",
]
