"""Fits a rotation scan, or makes a calibration of a polarizer's, as soon as it ends."""

import logging
import math
from typing import Any

from tqdm import tqdm

from .. import keys
from ..catalog import Store
from ..errors import ThzpolError

_LOG = logging.getLogger(__name__)


class Analyst:
    """A callback. What cannot be analysed gets a warning, and the run stays as it is."""

    def __init__(self, store: Store) -> None:
        self._store = store
        self._start: dict[str, Any] = {}
        self._turns_sample = False

    def __call__(self, name: str, document: dict[str, Any]) -> None:
        if name == "start":
            self._start, self._turns_sample = document, False
        elif name == "descriptor" and document.get("name") == "primary":
            axes = list(keys.scan_axes(self._start, document))
            self._turns_sample = axes == ["angle_deg"] and bool(keys.find_polarimeter(document))
        elif name == "stop" and self._turns_sample and document["exit_status"] == "success":
            is_polarizer = self._start.get("plan_name") == "calibration_scan"
            try:
                warnings = (self._calibrate if is_polarizer else self._fit)(document["run_start"])
            except ThzpolError as error:
                warnings = (f"no {'calibration' if is_polarizer else 'fit'}: {error}",)
            for warning in warnings:
                if warning not in self._start.get("setup_warnings", ()):
                    _LOG.warning("%s", warning)

    def _calibrate(self, uid: str) -> tuple[str, ...]:
        from ..analysis import calibrate

        calibration = calibrate(self._store.read(uid))
        self._store.add_calibration(calibration)
        tqdm.write(f"Calibration {calibration.id} is in the catalog, for the runs to come.")
        return calibration.warnings

    def _fit(self, uid: str) -> tuple[str, ...]:
        from ..analysis import fit_birefringence

        fit = fit_birefringence(self._store.read(uid))
        self._store.add_fit(uid, fit.to_dict())
        if fit.delta_n_upper_bound is not None:
            tqdm.write(f"|Δn| < {fit.delta_n_upper_bound:.2g} (95%), no axis")
        elif math.isfinite(fit.delta_n):
            tqdm.write(
                f"Δn = {fit.delta_n:.5f} ± {fit.delta_n_sd:.1e} (statistical), "
                f"± {fit.delta_n_total_sd:.1e} in all; axis at {fit.axis_deg:z.2f}°"
            )
        return fit.warnings
