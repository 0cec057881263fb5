"""Adding to a calibration the effective passbands that known plates show."""

import numpy as np
import xarray as xr

from ...dataset import as_scan, scan_states
from ...errors import InputError, Notice
from ..instrument import (
    Calibration,
    CalibrationSource,
    MeasuredPassbands,
    PassbandModel,
    origin_simulated,
    passband_profiles,
)
from ..scan import known_calibration
from ._passband_fit import fit_passbands
from ._standards_data import read_standards

_MOMENT_S = 0.001


def calibrate_passbands(
    standards: xr.Dataset, calibration: CalibrationSource | None = None
) -> Calibration:
    """Add to a calibration the effective passbands that known plates show.

    Parameters
    ----------
    standards
        Readings of the empty beam and behind known plates, such as silicon wafers: a list of
        points with `thickness_mm`, `n_ordinary` and perhaps `thickness_sd_mm`.
    calibration
        The polarimeter's calibration or its file. By default it is the standards' run's own.

    Returns
    -------
    Calibration
        A new one, in which each band has a `centre_thz` and a `bandwidth`.

    Examples
    --------
    >>> import tempfile
    >>> from thzpol_ophyd import open_session, plans
    >>> from thzpol_ophyd.analysis import calibrate
    >>> quiet = {"callbacks": {"table": False, "progress": False}}
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     with open_session(quiet, folder, analyse=False) as lab:
    ...         detectors = [lab.device("polarimeter")]
    ...         rotation, holder = lab.device("rotation"), lab.device("holder")
    ...         _ = lab.RE(plans.calibration_scan(detectors, rotation, holder, num=13))
    ...         _ = lab.RE(plans.standards_scan(detectors, holder, [0.2, 0.3, 0.525]))
    ...         polarizer, wafers = lab.store.read(1), lab.store.read(2)
    >>> round(calibrate_passbands(wafers, calibrate(polarizer)).bands[0].centre_thz, 2)
    0.23
    """
    standards = as_scan(standards, "a calibration")
    states, calibration = scan_states(standards), known_calibration(standards, calibration)[0]
    if calibration is None:
        raise InputError("standards add to a calibration, so calibrate with a polarizer first")
    data = read_standards(standards, calibration, states)
    model = PassbandModel(states, float(np.max(data.thickness_mm * data.index)))
    fit, warnings = fit_passbands(data, model, calibration.flaws), list(data.warnings)
    if not fit.describes_data:
        text = (
            "No passbands quite describe the standards, which seem to have errors of "
            f"{fit.residual_rms:.2%} of the signal. The passbands' uncertainty is raised to match. "
            "Check each plate's thickness and index, and that it stands square to the beam."
        )
        warnings.append(Notice("standards_misfit", text))
    is_plate = data.thickness_mm > 0
    plates = np.unique(np.column_stack([data.thickness_mm, data.index])[is_plate], axis=0)
    measured = MeasuredPassbands(
        states=states,
        values={name: value.tolist() for name, value in fit.values.items()},
        shape=fit.kind.name,
        covariance=fit.covariance().tolist(),
        standards_mm=plates[:, 0].tolist(),
        standards_index=plates[:, 1].tolist(),
        reduced_chi_squared=fit.solution.total_chi_squared / fit.dof,
        warnings=warnings,
    )
    content = calibration.model_dump(mode="json")
    for band, profile in zip(content["bands"], passband_profiles(measured), strict=True):
        band.update(centre_thz=profile.centre_thz, centre_thz_sd=profile.centre_thz_sd)
        band.update(bandwidth=profile.bandwidth, bandwidth_sd=profile.bandwidth_sd)
    content["passbands"] = measured.model_dump(mode="json")
    outdated = calibration.passbands.warnings if calibration.passbands else ()
    content["warnings"] = [
        *(text for text in calibration.warnings if text not in outdated),
        *warnings,
    ]
    # It is newer than the calibration that it adds to, so that a catalog prefers it.
    content["time"] = max(calibration.time + _MOMENT_S, standards.attrs.get("time") or 0.0)
    if calibration.simulated is None:
        content["simulated"] = origin_simulated(standards.attrs)
        content["bench"] = standards.attrs.get("bench") or None
    return Calibration.from_content(content)
