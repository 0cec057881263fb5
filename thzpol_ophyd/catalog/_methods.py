"""How a run was measured and analysed, as a paragraph for a paper's methods."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Mapping
from datetime import datetime
from importlib.metadata import version
from typing import TYPE_CHECKING, Any

import numpy as np

from .._util.bands import band_names
from .._util.result import listed
from ..dataset import moving_positions, scan_states, scan_unit
from .listing import fits_in

if TYPE_CHECKING:
    import xarray as xr

_MOST_LISTED = 6
_OPTICS = {
    "polarizer_deg": "a polarizer before the sample",
    "input_retarder_deg": "a retarder before the sample",
    "retarder_deg": "a retarder behind the sample",
    "analyzer_deg": "an analyzer",
}
_AXES = {"angle_deg": "the sample's angle", "incidence_deg": "the angle of incidence"}
_AXES |= {"x_mm": "x", "y_mm": "y"}
_PAPER = (
    "R. Ahmad, C. Simard, R. R. Sebastian, J. Lafreniere-Greig, X. Ropagnol and F. Blanchard, "
    "Terahertz multispectral polarimetric imaging based on intensity measurement."
)
_LU_CHIPMAN = "S.-Y. Lu and R. A. Chipman, J. Opt. Soc. Am. A 13, 1106 (1996)."
_SWAMI = "M. K. Swami et al., Opt. Express 14, 9324 (2006)."
_BLUESKY = (
    "D. Allan, T. Caswell, S. Campbell and M. Rakitin, Synchrotron Radiation News 32(3), 19 "
    "(2019), doi:10.1080/08940886.2019.1608121."
)

Plain = Mapping[str, Any]


class Methods:
    """The paragraph's `text`, from what the run and its results record, and its `references`."""

    def __init__(
        self,
        scan: xr.Dataset,
        start: Plain,
        geometry: str,
        fit: Plain | None,
        mueller: Plain | None,
    ) -> None:
        self.references: list[str] = []
        fits = [each for each in fits_in(dict(fit)) if "error" not in each] if fit else []
        matrices = (mueller.get("groups") or [mueller]) if mueller else []
        used = next(iter([*(each.get("assumed") or {} for each in fits), *matrices]), {})
        geometry = geometry and f"The beam was {geometry[0].lower()}{geometry[1:]}"
        sentences = [*self._instrument(scan), geometry, _calibration(scan, used)]
        sentences += self._mueller(matrices[0]) if matrices else ()
        sentences += self._fit(fits) if fits else ()
        self.text = " ".join(filter(None, [*sentences, self._software(start)]))

    def _cite(self, reference: str) -> str:
        if reference not in self.references:
            self.references.append(reference)
        return f"[{self.references.index(reference) + 1}]"

    def _instrument(self, scan: xr.Dataset) -> Iterator[str]:
        states, bands = scan_states(scan), band_names(scan)
        kind = "simulated " if scan.attrs.get("simulated") else ""
        if scan.attrs.get("wheel"):
            kind += (
                f"polarimeter with a wheel of frequency-selective polarizers {self._cite(_PAPER)}"
            )
        else:
            kind += "polarimeter"
        where = f"at {listed(bands)}"
        if len(bands) > _MOST_LISTED:
            where = f"at {len(bands):,} frequencies from {bands[0]} to {bands[-1]}"
        yield f"A {kind} measured the {'field' if states.coherent else 'power'} {where}."
        optics = [
            f"{words} at {_angles(angles_deg)}"
            for name, words in _OPTICS.items()
            if (angles_deg := {getattr(each, name) for each in states.states} - {None})
        ]
        if optics:
            yield f"Its {len(states.states)} states were set by {listed(optics)}."
        steps = []
        for name in moving_positions(scan):
            values, unit = np.unique(scan[name].values), scan_unit(scan, name)
            unit = "°" if name.endswith("_deg") else f" {unit}".rstrip()
            if values.dtype.kind in "fiu":
                ends = f"from {values[0]:z.4g}{unit} to {values[-1]:z.4g}{unit}"
                steps.append(f"{len(values):,} values of {_AXES.get(name, name)} {ends}")
        if steps:
            yield f"The scan took {listed(steps)}."

    def _mueller(self, result: Plain) -> Iterator[str]:
        matrices = (band.get("matrix") for band in result.get("bands", ()))
        if not (matrix := next(filter(None, matrices), None)):
            return
        cited = self._cite(_LU_CHIPMAN) + (self._cite(_SWAMI) if len(matrix) == 3 else "")
        yield (
            f"In each band, {len(matrix)}×{len(matrix[0])} elements of the Mueller matrix were "
            f"found by least squares, and split by polar decomposition {cited}."
        )
        yield from result.get("assumed", ())

    def _fit(self, fits: list[dict[str, Any]]) -> Iterator[str]:
        first, assumed = fits[0], fits[0].get("assumed") or {}
        if first.get("method") == "paper":
            yield f"Δn was found in each band from the swing of the AoLP {self._cite(_PAPER)}."
        else:
            names = [*(first.get("parameters") or ())]
            if not names and first.get("delta_n"):
                names = ["delta_n"]
            names += [] if first.get("axis_deg") is None else ["the axis"]
            yield (
                f"The {first.get('model', 'plate')} model was fitted to the readings of all bands "
                f"by weighted least squares{f', for {_words(names)}' if names else ''}."
            )
            if "echoes" in assumed and first.get("model", "plate") == "plate":
                yield f"It {'includes' if assumed['echoes'] else 'omits'} the echoes in the sample."
        if change := first.get("model_change"):
            yield f"{change}."
        for note in first.get("notes") or ():
            if all(note in (each.get("notes") or ()) for each in fits):
                # Advice to the user, which follows such words, is not for a paper.
                yield note.partition(": if ")[0].partition(", so calibrate")[0].rstrip(".") + "."
        terms = {**(first.get("statistical") or {}), **(first.get("systematic") or {})}
        if causes := [name for name, sd in terms.items() if sd]:
            yield (
                "Uncertainties are one standard deviation, and add in quadrature the terms for "
                f"{_words(causes)}."
            )
        if any((each.get("goodness") or {}).get("describes_data") is False for each in fits):
            yield "The model does not describe the data within their noise."

    def _software(self, start: Plain) -> str:
        versions = found if isinstance(found := start.get("versions"), dict) else {}
        recorded = [f"Bluesky {versions.get('bluesky', '')}".rstrip() + f" {self._cite(_BLUESKY)}"]
        for key in ("ophyd", "thzpol_ophyd"):
            recorded += [f"{key.replace('_', '-')} {versions[key]}"] if key in versions else []
        ours = (f"{name} {version(name)}" for name in ("thzpol-ophyd", "NumPy", "SciPy"))
        return (
            f"The data were recorded with {listed(recorded)}, and this report was made with "
            f"{listed(ours)}."
        )


def _calibration(scan: xr.Dataset, used: Plain) -> str:
    """The calibration that the results used, which may be another than the run recorded."""
    recorded = scan.attrs.get("calibration") or {}
    if not (name := used.get("calibration", recorded.get("id"))):
        return "No calibration was applied, so the optics were taken as they were stated."
    if name != recorded.get("id"):
        return f"The response of each state came from calibration {name}, applied after the run."
    parts = ["the response of each state"]
    if recorded.get("detector_curvature") is not None:
        parts.append("the detector's nonlinearity")
    if wafers_mm := (recorded.get("passbands") or {}).get("standards_mm"):
        parts.append(
            f"the passbands, from {len(wafers_mm)} plates of known index that were "
            f"{min(wafers_mm):g} to {max(wafers_mm):g} mm thick"
        )
    day = f"{datetime.fromtimestamp(recorded['time']):%Y-%m-%d}"
    return f"A calibration of {day} ({name}) gave {listed(parts)}."


def _angles(angles_deg: set[float]) -> str:
    ordered = [f"{each:z.4g}°" for each in sorted(angles_deg)]
    if len(ordered) > _MOST_LISTED:
        return f"{len(ordered)} angles from {ordered[0]} to {ordered[-1]}"
    return listed(ordered)


def _words(names: Iterable[str]) -> str:
    known = {"delta_n": "Δn", "n_ordinary": "the ordinary index", "s3_response": "response to S3"}
    return listed(known.get(name, name.replace("_", " ")) for name in names)
