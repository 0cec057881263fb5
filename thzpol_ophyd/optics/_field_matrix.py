"""The linear map from a Jones matrix to the fields that a coherent detector reads, and back."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from .._util.arrays import Complexes, Floats, Numbers
from ._jones import analyzer_jones, diagonal_jones, jones_stokes, linear_field, rotate
from ._mueller import jones_mueller, mueller_changes, stokes_changes
from ._stokes import MAX_CONDITION, Polarization, described_light, least_squares_inverse

# A stated noise is replaced by a scatter that is this many times as large. With the fewest spare
# readings, which is one, noise alone scatters so much once in 10,000 times.
_UNDERSTATED = 3.0


def train_field_rows(
    angles_deg: Mapping[str, Floats], factors: Mapping[str, Complexes], leaks: Sequence[complex]
) -> Complexes:
    """(bands, states, 2, 2): what each state sends, times what it accepts.

    `angles_deg` has the beam, the four optics and the detector, each by its name, and NaN where an
    optic is out of the beam or the detector follows the analyzer. `factors` has each retarder's
    exp(iδ) in each band. `leaks` are the fields across the beam, the polarizer and the analyzer.
    """

    def placed(name: str, own: Complexes) -> Complexes:
        is_out = np.isnan(angles_deg[name])[..., None, None]
        return np.where(is_out, np.eye(2), rotate(own, np.nan_to_num(angles_deg[name])))

    plates = {n: placed(n, diagonal_jones(1, each[:, None])) for n, each in factors.items()}
    beam = linear_field(angles_deg["beam"]) + leaks[0] * linear_field(angles_deg["beam"] + 90)
    sent = np.matvec(placed("polarizer", analyzer_jones(0, leaks[1])), beam)
    seen_deg = np.where(
        np.isnan(angles_deg["detector"]), angles_deg["analyzer"], angles_deg["detector"]
    )
    seen = np.matvec(placed("analyzer", analyzer_jones(0, leaks[2])), linear_field(seen_deg))
    sent, seen = np.matvec(plates["input_retarder"], sent), np.matvec(plates["retarder"].mT, seen)
    return np.asarray(sent[..., None] * seen[..., None, :])


@dataclass(frozen=True)
class FieldMatrix:
    """`InstrumentMatrix` for fields: a reading is Σ rows[j, i] · (J · input j)[i].

    `rows` is (bands, states, 2, 2), and the inputs are a horizontal and a vertical field.
    """

    rows: Complexes
    # A Jones matrix gives all the rows and columns of a Mueller matrix.
    shape = (4, 4)

    @cached_property
    def columns(self) -> Numbers:
        """(bands, states, unknowns): the response to the field behind the sample, then to the rest.

        With a generator, that is the field of a horizontal beam, or of the only light it sends.
        """
        return np.broadcast_to(self._columns, (len(self.rows), *self._columns.shape[1:]))

    @cached_property
    def _columns(self) -> Complexes:
        """Without a waveplate all bands are alike, and one stands for the thousands of a sweep."""
        rows = self.rows[:1] if (self.rows == self.rows[0]).all() else self.rows
        _, sizes, kinds = np.linalg.svd(rows.mT.reshape(len(rows), -1, 2), full_matrices=False)
        if (sizes[:, 1] * MAX_CONDITION > sizes[:, 0]).all():
            return rows.reshape(*rows.shape[:2], -1)
        return np.asarray(np.vecmat(kinds[:, :1], rows))

    @cached_property
    def fixes_the_light(self) -> bool:
        """Whether the states show both components of the field, as two analyzers do."""
        states, unknowns = self.columns.shape[1:]
        return states >= unknowns and bool(np.linalg.cond(self._columns).max() < MAX_CONDITION)

    @property
    def fixes_a_matrix(self) -> bool:
        """Whether one reading of each state gives the Jones matrix of a sample at rest."""
        return self.columns.shape[-1] == 4 and self.fixes_the_light

    def mueller(self, field: Complexes) -> Floats:
        """(..., bands, 4, 4) from readings (..., bands, states). See `fixes_a_matrix`."""
        return jones_mueller(_as_jones(self.solved(field, None)[0]))

    def mueller_sd(self, field: Complexes, sd: Floats) -> Floats:
        """The uncertainties of `mueller`, from those of independent readings."""
        elements, errors, _ = self.solved(field, sd)
        changes = mueller_changes(_as_jones(elements)[..., None, :, :], _as_jones(errors.mT))
        return np.asarray(np.linalg.norm(changes, axis=-3))

    def polarization(self, field: ArrayLike, sd: ArrayLike | None = None) -> Polarization:
        """The light behind the sample, which is NaN unless the matrix `fixes_the_light`."""
        elements, errors, unexplained = self.solved(np.asarray(field, np.complex128), sd)
        stokes, changes = (
            jones_stokes(elements[..., :2]),
            stokes_changes(elements[..., :2], errors[..., :2, :]),
        )
        return described_light(stokes, changes, unexplained * stokes[..., 0])

    def empty_beam(self, field: Complexes, sd: Floats) -> tuple[Complexes, Floats]:
        """The factor on the fields of a unit beam that fits these readings, and its uncertainty."""
        expected = np.trace(self.rows, axis1=-2, axis2=-1)[..., None]
        factor, errors, _ = solved_fields(expected, field, sd)
        return factor[..., 0], np.linalg.norm(errors[..., 0, :], axis=-1) / np.sqrt(2)

    def solved(self, field: Complexes, sd: ArrayLike | None) -> tuple[Complexes, Complexes, Floats]:
        """`solved_fields` for the unknowns of `columns`."""
        return solved_fields(self._columns * self.fixes_the_light, field, sd)


def solved_fields(
    forward: Complexes, field: Complexes, sd: ArrayLike | None
) -> tuple[Complexes, Complexes, Floats]:
    """The unknowns x of field = forward · x, their errors, and the share of the field that is left.

    The errors are (..., unknowns, errors). `sd` is that of a reading's real part, and of its
    imaginary part. Where it is not known or far too small, the readings' scatter takes its place.
    """
    missing = np.isnan(field)
    forward, inverse = least_squares_inverse(forward, missing)
    field = np.where(missing, 0, field)
    unknowns = np.matvec(inverse, field)
    left = np.linalg.norm(field - np.matvec(forward, unknowns), axis=-1)
    spare = np.sum(~missing, axis=-1) - forward.shape[-1]
    scatter = (left / np.sqrt(np.where(spare > 0, 2 * spare, np.nan)))[..., None]
    stated = np.asarray(np.nan if sd is None else sd)
    noise = np.where(np.isnan(stated) | (scatter > _UNDERSTATED * stated), scatter, stated)
    errors = inverse * np.where(missing, 0.0, noise)[..., None, :]
    with np.errstate(invalid="ignore"):
        share = left / np.linalg.norm(field, axis=-1)
    return unknowns, np.concatenate([errors, 1j * errors], axis=-1), share


def _as_jones(elements: Complexes) -> Complexes:
    """The unknowns run down the columns of the matrix."""
    return elements.reshape(*elements.shape[:-1], 2, 2).mT
