"""`fit_birefringence`: from the caller's options to the setup of the general fit."""

import math
from collections.abc import Collection, Mapping
from typing import Any

import xarray as xr

from ...dataset import along_one_axis, as_scan, with_geometry
from ...optics import Material
from ...optics.models import Values
from ..instrument import CalibrationSource
from ..scan import with_calibration
from ._delta_n import with_delta_n_apart
from ._described_sample import ModelSource, assumed_facts, described_sample
from ._general import fit_model
from ._results import Fit
from ._setup import setup_of


def fit_birefringence(
    scan: xr.Dataset,
    *,
    thickness_mm: float | None = None,
    n_ordinary: float | None = None,
    bandwidth: float | None = None,
    echoes: bool = True,
    calibration: CalibrationSource | None = None,
    free: Collection[str] = (),
    max_delta_n: float | None = None,
    start: Fit | None = None,
    model: ModelSource | None = None,
    material: str | Material | Mapping[str, Any] | None = None,
    parameters: Mapping[str, float] | None = None,
    incidence_deg: float | None = None,
    reflection: bool | None = None,
) -> Fit:
    """Fit a sample model to a scan: by default a plate or a stack, with its echoes.

    What is not given here comes from the scan: its sample, its passbands and its calibration. No
    first guess is needed.

    Parameters
    ----------
    scan
        A rotation scan, from `read_run` or `read_table`. The sample may also stand still, behind a
        generator or if its model has no axis.
    thickness_mm, n_ordinary, material
        The plate. A material is a built-in name, or an `optics.Material`.
    bandwidth
        Gaussian passbands of this full width at half maximum, as a share of their centre.
    echoes
        False gives a plate without surfaces, as in the paper.
    calibration
        A calibration, or its file, to use in place of the recorded one.
    free
        What to fit besides: `thickness`, `n_ordinary`, `absorption`, `dispersion`, `bandwidth`,
        `depolarization`, `decoherence`, `stage_tilt`, `sample_tilt`, `elevation`, or another group
        of the model's nuisance parameters.
    max_delta_n
        Where the search for the size of Δn ends.
    start
        An earlier fit of the same sample. The search is skipped if its solutions still fit.
    model
        `plate`, `rotator`, `wire-grid`, `depolarizer`, `film`, `drude`, an installed plugin's name,
        `module:attribute`, or a subclass of `optics.models.SampleModel`.
    parameters
        Values for the model's parameters, and with the ending `_sd` their priors.
    incidence_deg, reflection
        The geometry, in place of the one that the scan records.

    Returns
    -------
    Fit
        The parameters with their whole uncertainty, any other solutions, and what was assumed.

    Examples
    --------
    >>> from thzpol_ophyd.config import load_config
    >>> from thzpol_ophyd.sim import Bench
    >>> scan = Bench(load_config({"simulation": {"flaws": False}})).quick_scan(range(0, 181, 10))
    >>> round(fit_birefringence(scan, thickness_mm=1.0, n_ordinary=2.108).delta_n, 3)
    0.047
    """
    scan = with_geometry(as_scan(scan, "a fit"), incidence_deg, reflection)
    scan, calibration, warnings = with_calibration(scan, calibration)
    scan = along_one_axis(scan)
    sample = described_sample(
        scan,
        thickness_mm=thickness_mm,
        n_ordinary=n_ordinary,
        material=material,
        model=model,
        free=free,
        parameters=parameters,
    )
    setup = setup_of(scan, sample, calibration, bandwidth, echoes, max_delta_n)
    assumed = assumed_facts(sample, calibration, scan)
    assumed["max_delta_n"] = getattr(setup.model, "max_delta_n", None)
    # The general fit fills in every value under its parameter's name, and then Δn is set apart.
    outline = Fit(
        method="full",
        delta_n=math.nan,
        delta_n_sd=math.nan,
        axis_deg=None,
        bands=(),
        assumed=assumed,
        warnings=tuple(warnings),
        model=sample.model,
        scan=scan,
    )
    return with_delta_n_apart(fit_model(setup, outline, "delta_n", _starts(start)))


def _starts(earlier: Fit | None) -> list[Values]:
    if earlier is None or earlier.solution is None or earlier.axis_deg is None:
        return []
    own = earlier.solution.start
    others = (
        {**own, **each.fitted, "delta_n": each.delta_n, "axis_deg": each.axis_deg}
        for each in earlier.alternatives
    )
    return [own, *others]
