"""What a Mueller matrix takes for granted, of the instrument and of the sample."""

from dataclasses import replace

import xarray as xr

from ...dataset import scan_states
from ..instrument import Calibration, KnownResponse, response_of

MIN_ANGLES = 3
# What stands for the first of the `assumptions` if the instrument is not as it was taken to be.
LOOSENED = (
    "The uncertainties allow for the usual errors of an instrument that was never calibrated."
)


def assumed_response(scan: xr.Dataset, calibration: Calibration | None) -> KnownResponse:
    """The instrument as it is known. A bare table is taken at its word, as ideal."""
    response = response_of(scan_states(scan), calibration)
    return replace(response, is_ideal=not calibration and "uid" not in scan.attrs)


def has_transmission(scan: xr.Dataset, calibration: Calibration | None) -> bool:
    """Whether the intensities have a scale without the empty beam. A run's bare volts have none."""
    return calibration is not None or "uid" not in scan.attrs


def assumptions(
    scan: xr.Dataset, calibration: Calibration | None, has_empty_beam: bool, measures_s3: bool
) -> list[str]:
    """The sentences in which a result says what it takes for granted."""
    if calibration:
        instrument = f"The uncertainties include those of calibration {calibration.id}."
    elif scan_states(scan).has_retarder:
        instrument = (
            "With no calibration, the analyzers are taken to be ideal, the retarder to be as "
            "stated, and the input to be horizontal."
        )
    else:
        instrument = (
            "With no calibration, the analyzers are taken to be ideal and the input horizontal."
        )
    if has_empty_beam:
        scale = "The transmission is relative to the empty beam, which was measured with the scan."
    elif calibration:
        scale = "The transmission assumes that the source has not changed since the calibration."
    elif has_transmission(scan, calibration):
        scale = "The transmission assumes that the empty beam has S0 = 1."
    else:
        scale = "There is no transmission without a calibration or a reading of the empty beam."
    decomposition = (
        "The sample is taken to have no circular diattenuation, a retardance below 180°, and "
        "about the same depolarization for all light."
        if measures_s3
        else "Without S3, the retardance is folded into 0° to 180°, its axis may be the fast or "
        "the slow one, and the depolarization is taken to be the same for all linear light."
    )
    return [instrument, scale, decomposition]
