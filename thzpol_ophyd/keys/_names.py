"""The names under which values stand in a run's documents."""

from ..optics import AnalyzerStates, Band, Wheel

# The one key that `attach` adds to a start document. It holds an entry for each polarimeter.
START_KEY = "thzpol"

STOKES_STREAM = "stokes"
BASELINE_STREAM = "baseline"
# The user's own baseline, if it began after ours had taken the name.
USER_BASELINE_STREAM = "user_baseline"
# Readings of the empty beam, with the same keys as the primary stream.
REFERENCE_STREAM = "reference"

# What the stokes stream holds for each band of any polarimeter.
QUANTITIES = (
    *("s0", "s1", "s2", "dolp", "aolp_deg"),
    *("s0_sd", "s1_sd", "s2_sd", "dolp_sd", "aolp_deg_sd"),
    "mismatch",
)
# What it also holds for a polarimeter that measures S3.
S3_QUANTITIES = ("s3", "dop", "ellipticity_deg", "s3_sd", "dop_sd", "ellipticity_deg_sd")


def own_baseline_stream(polarimeter: str) -> str:
    """The stream of an instrument's baseline, where `baseline` belongs to the host or the user."""
    return f"{polarimeter}_{BASELINE_STREAM}"


def state_keys(device: str, states: AnalyzerStates) -> list[str]:
    """The keys of a polarimeter's intensities, band by band, such as `polarimeter_i45_230ghz`."""
    return [f"{device}_{label}_{band.label}" for band in states.bands for label in states.labels]


def intensity_keys(device: str, wheel: Wheel) -> list[str]:
    """The keys of all of a wheel's sectors, in the order of `wheel.labels`."""
    return [f"{device}_{label}" for label in wheel.labels]


def sd_key(key: str) -> str:
    """The key of an intensity's uncertainty."""
    return f"{key}_sd"


def power_unit(unit: str, states: AnalyzerStates) -> str:
    """The unit of intensities and of S0, given that of the readings, which may be fields."""
    if not (unit and states.coherent):
        return unit
    return f"{unit}^2" if unit.isalpha() else f"({unit})^2"


def stokes_key(quantity: str, band: Band) -> str:
    """Such as `aolp_deg_230ghz` or `dolp_sd_230ghz`."""
    return f"{quantity}_{band.label}"
