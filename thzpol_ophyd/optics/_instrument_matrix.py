"""The linear map from what a sample does to the readings of a polarimeter, and its inverse."""

from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np
from numpy.typing import ArrayLike

from .._util.arrays import Floats, Numbers
from ._mueller import rotate_mueller
from ._stokes import MAX_CONDITION, Polarization, polarization

HORIZONTAL = np.array([1.0, 1.0, 0.0, 0.0])


def train_rows(elements: list[Floats], angles_deg: list[Floats], beam: Floats) -> Floats:
    """The rows of `InstrumentMatrix` for the optics that the `beam` (..., 4) passes.

    Both lists run over the polarizer, the input retarder, the retarder and the analyzer. Each has
    a Mueller matrix (..., states, 4, 4) in its own frame, and an angle (..., states) that is NaN
    where it is out of the beam.
    """
    polarizer, input_retarder, retarder, analyzer = (
        np.where(np.isnan(deg)[..., None, None], np.eye(4), rotate_mueller(own, np.nan_to_num(deg)))
        for own, deg in zip(elements, angles_deg, strict=True)
    )
    sent = np.matvec(input_retarder, np.matvec(polarizer, beam))
    return np.asarray(sent[..., None] * np.vecmat(analyzer[..., 0, :], retarder)[..., None, :])


@dataclass(frozen=True)
class InstrumentMatrix:
    """`rows` is (bands, states, inputs, 4), and a reading is Σ rows[j, i] · (M · input j)[i].

    With a generator, the inputs are the four Stokes values of the light before the sample. So each
    state has the product s ⊗ a of what it sends and what it accepts, averaged over the band.
    Without one, the only input is the beam, and each state has the one row a.
    """

    rows: Floats
    # States that do not are refused when the matrix is made.
    fixes_the_light = True

    @classmethod
    def of(cls, matrices: Floats, shape: tuple[int, int]) -> Self:
        """From (bands, states, 3, 4 or 16), with no response to the elements beyond `shape`."""
        rows = np.pad(matrices, ((0, 0), (0, 0), (0, -matrices.shape[-1] % 4)))
        rows = rows.reshape(*rows.shape[:2], -1, 4)
        rows[..., shape[0] :] = rows[:, :, shape[1] :] = 0.0
        return cls(rows)

    @property
    def has_generator(self) -> bool:
        return bool(self.rows.shape[2] > 1)

    @cached_property
    def shape(self) -> tuple[int, int]:
        """The rows and columns of a Mueller matrix that can show: the fourth of each needs S3."""
        return 3 + bool(self.rows[..., 3].any()), 3 + bool(self.rows[:, :, 3:].any())

    @cached_property
    def _elements(self) -> Floats:
        """(bands, states, elements): the response to each element, row by row."""
        rows, columns = self.shape
        return self.rows[:, :, :columns, :rows].mT.reshape(*self.rows.shape[:2], -1)

    @property
    def condition_numbers(self) -> Floats:
        """By how much each band magnifies the noise. It is infinite for too few states."""
        states, elements = self._elements.shape[1:]
        return np.asarray(np.linalg.cond(self._elements) + (np.inf if states < elements else 0.0))

    @property
    def fixes_a_matrix(self) -> bool:
        """Whether one reading of each state gives the Mueller matrix of a sample at rest."""
        return self.has_generator and bool(self.condition_numbers.max() < MAX_CONDITION)

    def mueller(self, intensity: Floats) -> Floats:
        """(..., bands, rows, columns) from readings (..., bands, states). See `fixes_a_matrix`."""
        elements = np.matvec(self._inverse, intensity)
        return np.asarray(elements.reshape(*elements.shape[:-1], *self.shape))

    def mueller_sd(self, intensity: Floats, sd: Floats) -> Floats:
        """The uncertainties of `mueller`, from those of independent readings."""
        variances = np.matvec(self._inverse**2, sd**2)
        return np.asarray(np.sqrt(variances).reshape(*variances.shape[:-1], *self.shape))

    @cached_property
    def _inverse(self) -> Floats:
        return np.asarray(np.linalg.pinv(self._elements))

    @cached_property
    def columns(self) -> Numbers:
        """(bands, states, unknowns): the response to the Stokes values, and then to all else.

        With a generator, the Stokes values are those behind the sample in a horizontal beam. One
        that sends too few kinds of light to give that has those of its brightest setting.
        """
        rows = self.rows[..., : self.shape[0]]
        if not self.has_generator:
            return rows[:, :, 0]
        sent = rows[..., 0]
        _, sizes, span = np.linalg.svd(sent, full_matrices=False)
        kinds = np.count_nonzero(sizes * MAX_CONDITION > sizes[:, :1], axis=1).min()
        brightest = sent[:, sent[..., 0].sum(axis=0).argmax()]
        first = np.tile(HORIZONTAL, (len(rows), 1)) if kinds > 2 else brightest / brightest[:, :1]
        span = span[:, :kinds]
        along = np.matvec(span, first)
        basis = np.concatenate([along[:, None], np.linalg.svd(along[:, None])[2][:, 1:]], 1) @ span
        return np.asarray(np.linalg.pinv(basis).mT[:, None] @ rows).reshape(*rows.shape[:2], -1)

    def polarization(self, intensity: ArrayLike, sd: ArrayLike | None = None) -> Polarization:
        """The light behind the sample, from readings (..., bands, states). See `columns`."""
        return polarization(intensity, self.columns, sd, self.shape[0])
