"""What a sample model is: parameters, and a Jones or Mueller matrix against frequency."""

from collections.abc import Sequence
from typing import Any

from ..._util.arrays import Complexes, Floats
from .._mueller import jones_mueller
from .._stack import Incidence
from ._hints import ReportHints, SearchHints
from ._parameter import ModelSetting, Parameter


class SampleModel(SearchHints, ReportHints):
    """The base of every sample model. A subclass gives `parameters`, and `jones` or `mueller`.

    The matrix is in the sample's own frame: the fit finds the axis, unless `has_axis` is false. The
    first parameter is the headline of a result. `optical_path_mm` is the longest path difference
    that the model holds, so that the bands are sampled finely enough for its fringes. The two
    base classes hold what is optional.

    Examples
    --------
    >>> import numpy as np
    >>> from thzpol_ophyd.optics import retarder_jones
    >>> class Achromat(SampleModel):
    ...     parameters = [Parameter("retardance_deg", 90.0, "°", bounds=(0, 180))]
    ...     def jones(self, frequency_thz, retardance_deg):
    ...         return retarder_jones(np.radians(retardance_deg) + 0 * frequency_thz)
    >>> Achromat().mueller(np.array([0.3]), retardance_deg=180.0)[0].diagonal().tolist()
    [1.0, 1.0, -1.0, -1.0]
    """

    parameters: Sequence[Parameter] = ()
    has_axis: bool = True
    optical_path_mm: float = 0.0

    def __init__(self, setting: ModelSetting | None = None) -> None:
        self.setting = setting or ModelSetting()

    def __init_subclass__(cls) -> None:
        # A subclass with a matrix of its own is not described by its parent's oblique one.
        if {"jones", "mueller"} & vars(cls).keys() and "oblique_jones" not in vars(cls):
            cls.oblique_jones = SampleModel.oblique_jones  # type: ignore[method-assign]

    @property
    def knows_oblique_incidence(self) -> bool:
        return type(self).oblique_jones is not SampleModel.oblique_jones

    def oblique_jones(self, frequency_thz: Floats, at: Incidence, /, **values: Any) -> Complexes:
        """The Jones matrices for (p, s) at any incidence. A model need not know those."""
        raise NotImplementedError

    def jones(self, frequency_thz: Floats, /, *args: Any, **values: Any) -> Complexes:
        """The Jones matrices, as (..., 2, 2). Each parameter comes as an array, by its name."""
        raise NotImplementedError(f"{type(self).__name__} needs a method `jones` or `mueller`")

    def mueller(self, frequency_thz: Floats, /, *args: Any, **values: Any) -> Floats:
        """The Mueller matrices, as (..., 4, 4). A model that depolarizes gives these itself."""
        return jones_mueller(self.jones(frequency_thz, **values))
