"""A material's indices and absorption against frequency."""

from typing import Self

import numpy as np
from numpy.typing import ArrayLike
from pydantic import Field, model_validator

from .._util.arrays import Floats
from ..model import Model

# Where a material's single values are quoted: in the middle of the paper's bands.
QUOTED_AT_THZ = 0.3


class Material(Model):
    """Optical constants in a table over frequency, with the source that they come from.

    Values are linear between the rows, and constant beyond the table's ends. A column may be left
    empty, and is then zero. Absorption is of power. `n_sd` says how well the indices are known,
    including their variation from one piece of the material to the next.

    >>> glass = Material(name="glass", frequency_thz=[0.2, 0.4], n_ordinary=[2.5, 2.6])
    >>> float(glass.at("n_ordinary", 0.3)), glass.is_birefringent
    (2.55, False)
    """

    name: str
    frequency_thz: tuple[float, ...] = Field(min_length=1, max_length=10_000)
    n_ordinary: tuple[float, ...] = Field(min_length=1)
    delta_n: tuple[float, ...] = ()
    alpha_ordinary_per_cm: tuple[float, ...] = ()
    alpha_extraordinary_per_cm: tuple[float, ...] = ()
    n_sd: float = Field(0.005, ge=0)
    source: str = ""

    @model_validator(mode="after")
    def _check(self) -> Self:
        absorption = (self.alpha_ordinary_per_cm, self.alpha_extraordinary_per_cm)
        columns = (self.n_ordinary, self.delta_n, *absorption)
        if any(len(column) not in (0, len(self.frequency_thz)) for column in columns):
            raise ValueError("each column needs one value for each frequency")
        if np.any(np.diff(self.frequency_thz) <= 0):
            raise ValueError("frequency_thz must rise")
        if min(self.n_ordinary) < 1 or min((0, *absorption[0], *absorption[1])) < 0:
            raise ValueError("an index cannot be below 1, nor an absorption below 0")
        return self

    @property
    def is_birefringent(self) -> bool:
        return any(self.delta_n)

    @property
    def is_isotropic(self) -> bool:
        is_dichroic = self.alpha_extraordinary_per_cm not in ((), self.alpha_ordinary_per_cm)
        return not (self.is_birefringent or is_dichroic)

    def at(self, column: str, frequency_thz: ArrayLike) -> Floats:
        """The values of a column, such as "delta_n", at these frequencies."""
        values = getattr(self, column) or np.zeros(len(self.frequency_thz))
        return np.asarray(np.interp(np.asarray(frequency_thz, float), self.frequency_thz, values))
