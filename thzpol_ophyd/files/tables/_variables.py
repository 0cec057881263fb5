"""The names of the columns that an exported table has beside its positions and intensities."""

import re

from ...keys import QUANTITIES, S3_QUANTITIES
from .._frequency import FREQUENCY, WAVENUMBER
from ..delimited import UNITS, squash
from ._long import ANALYZER, CHANNEL, FIELD_PARTS, INTENSITY, RETARDER
from ._positions import ANGLE, LENGTH
from ._readings import POWER, UNCERTAINTY
from ._wide import ANALYZER_COLUMN

# Results, which a reader passes over, since they follow from the intensities.
DERIVED = (*QUANTITIES, *S3_QUANTITIES, "transmission", "transmission_sd")
# What a run records of each point for the analysis's own use.
RECORDED = (
    "clipped",
    "open_intensity",
    "blocked_intensity",
    "angle_readback_deg",
    "x_readback_mm",
    "y_readback_mm",
)
# Names that the labelled form uses for something else than a further variable.
_OWN = {*DERIVED, *RECORDED, "repeats", "point", "reference", "state", "stokes", "known_stokes"}
_MEANINGFUL = re.compile(
    "(?:{})(?:(?:in)?(?:{}))?".format(
        "|".join(
            (
                *(ANGLE, LENGTH.format(axis="[xy]"), FREQUENCY, WAVENUMBER, POWER, "point"),
                *(ANALYZER, RETARDER, CHANNEL, INTENSITY, f"(?:{INTENSITY})?(?:{UNCERTAINTY})"),
                *FIELD_PARTS.values(),
            )
        ),
        "|".join(UNITS),
    )
)


def column_for(variable: str) -> str:
    """The column for a further variable: its name, unless a reader would mistake that.

    A beamline's monitor is often called I0, which is also the analyzer at 0°.
    """
    name = " ".join(variable.split())
    has_meaning = _MEANINGFUL.fullmatch(squash(name)) or ANALYZER_COLUMN.fullmatch(squash(name))
    is_own = squash(name) in map(squash, (*_OWN, "field_sd"))
    return f"reading_{name}" if has_meaning or is_own or not name[:1].isalpha() else name


def variable_for(header: str, index: int) -> str:
    """The variable for a further column of a user's table: its header, if that is free."""
    if not header:
        return f"column_{index + 1}"
    if squash(header) == "times":
        return "time_s"
    is_taken = header in _OWN or _MEANINGFUL.fullmatch(squash(header))
    return f"{header}_reading" if is_taken else header
