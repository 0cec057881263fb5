"""Readings that are not yet a power: decibels, and the values by which SCPI reports an overload."""

import numpy as np
from numpy.typing import ArrayLike, NDArray

# Each unit of decibels, in lower case, and the unit of `linear_power`. Plain dB gives a ratio.
LINEAR_UNITS = {"dbm": "mW", "dbw": "W", "db": ""}


def linear_power(decibels: ArrayLike) -> NDArray[np.float64]:
    """The power in mW for readings in dBm, in W for dBW, and as a ratio for dB."""
    return np.asarray(10.0 ** (np.asarray(decibels, dtype=float) / 10))


def is_scpi_overload(readings: ArrayLike) -> NDArray[np.bool_]:
    """Which readings are SCPI's ±9.9e37, for out of range, or its 9.91e37, for not a number."""
    # The tolerance takes in both values, also after they were stored in single precision.
    return np.asarray(np.isclose(np.abs(np.asarray(readings, dtype=float)), 9.9e37, rtol=2e-3))
