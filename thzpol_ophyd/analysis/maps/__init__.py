"""A sample model's parameters for each pixel of a raster."""

from ._fit_maps import fit_maps as fit_maps
from ._region import Region as Region
from ._region import measure_region as measure_region
from ._summary import FittedMaps as FittedMaps
from ._summary import pixel_counts as pixel_counts
