"""Jones matrices by one linear step, with the bench as it is stated.

That is quick for many pixels. And an error of the bench then moves every point of a series alike,
so it cancels in their differences.
"""

import numpy as np

from ..._util.arrays import Complexes, Floats
from ...optics import solved_fields
from ..flaws import Polarimeter, error_effects, known_flaws
from ..instrument import KnownResponse
from ..scan import DARK_SD, NOISE_FLOOR, Observations
from ._estimate import jones_basis


class LinearJones:
    """The solver for a sample that was measured at each of these angles."""

    def __init__(self, response: KnownResponse, angle_deg: Floats) -> None:
        self._basis = basis = jones_basis(response, angle_deg)
        states, bands = response.turning(angle_deg), len(response.matrix)
        flaws = known_flaws(Polarimeter(response, angle_deg, np.zeros(0), np.ones(bands)))
        # What each matrix of the basis gives, and how each error changes that.
        given, changes = (
            states.readings(basis[:, None]),
            error_effects(states, flaws, basis[:, None]),
        )
        effects = np.concatenate([[given], changes]).transpose(0, 3, 2, 4, 1)
        effects = effects.reshape(len(effects), bands, -1, len(basis))
        self._forward, self._of_flaws = effects[0], np.linalg.pinv(effects[0]) @ effects[1:]

    def solve(self, field: Complexes, sd: Floats) -> tuple[Complexes, Complexes, Complexes]:
        """The matrices (many, bands, 2, 2), and the effects of the noise and of the flaws on them.

        The readings are (many, bands, angles × states). A matrix is NaN where there is no light.
        """
        factors, of_noise, _ = solved_fields(self._forward, field, sd)
        size, unit = np.linalg.norm(factors, axis=-1, keepdims=True), np.eye(len(self._basis))
        of_noise = np.nan_to_num(np.moveaxis(of_noise, -1, 0))
        is_lit = size > DARK_SD * np.linalg.norm(of_noise, axis=0).max(axis=-1, keepdims=True)
        floor = NOISE_FLOOR * size * np.vstack([unit, 1j * unit])[:, None, None]
        return (
            np.tensordot(np.where(is_lit, factors, np.nan), self._basis, 1),
            np.tensordot(np.concatenate([of_noise, floor]), self._basis, 1),
            np.tensordot(np.matvec(self._of_flaws[:, None], factors), self._basis, 1),
        )


def linear_jones(
    data: Observations, response: KnownResponse
) -> tuple[Complexes, Complexes, Complexes]:
    """As `LinearJones.solve`, for the one sample of a scan."""
    values, weight = np.where(data.used, [data.intensity, data.weight], np.nan)
    sd = 1 / data.of_states(weight) * (np.nan if data.noise == "unknown" else 1)
    field, sd = (x.swapaxes(0, 1).reshape(1, len(data.lit), -1) for x in (data.as_read(values), sd))
    jones, of_noise, of_flaws = LinearJones(response, data.angle_deg).solve(
        field.astype(complex), sd
    )
    return jones[0], of_noise[:, 0], of_flaws[:, 0]
