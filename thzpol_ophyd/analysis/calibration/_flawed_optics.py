"""A generator and an analyzer whose errors the empty beam can show, in each band.

Both retardances and the optics' angles are always fitted (Goldstein and Chipman, JOSA A 7, 693,
1990). Each further error is fitted only on the evidence for it.
"""

from itertools import product

import numpy as np

from ..._util.arrays import Floats
from ...optics import AnalyzerStates
from ...optics.models import Parameter, Values
from ..equation import Part
from ..flaws import PLATES, analyzer_groups, detunings, optics_rows, plates_of
from ..instrument import has_dispersive_retarder
from ..objective import Unknown
from ._retarder import ECHO_LOSS

# Twice the 15° by which a stated value may be off. Such a prior only chooses among equal solutions.
_STATED_SD_DEG = 30.0
# An offset changes the readings as its fourfold, so a start within 6° of it is near enough.
_FIRST_OFFSETS_DEG = (0.0, -12.0, 12.0)
# The optional errors, the least usual first, with their sizes on a bench that has them.
_OF_POLARIZER = {"polarizer_leak": 0.02, "polarizer_leak_quadrature": 0.02, "beam_unpolarized": 1.0}
_OF_PLATE = {"absorption": 0.3, "diattenuation": 0.1}
_OF_EACH_ANALYZER = {"s3": 0.02, "gain": 0.05, "offset_deg": 1.5}
# A turning polarizer may stand anywhere against the beam, which may not be polarized at all.
MAY_BE_LARGE = ("polarizer_offset_deg", "beam_unpolarized")
_BEAM_S3_SD, _CONTRAST_SD = 0.05, 0.01
# The variance of frequency in a band that is 15% wide, over the square of its centre.
_USUAL_VARIANCE = 0.004
# Either arm may have any share of a loss. This is the rms of an even spread from −1 to 1.
_IMBALANCE_SD = 3**-0.5
_ANY = (-np.inf, np.inf)


class FlawedOptics(Part):
    """The rows that `optics_rows` gives, averaged over each band, times the band's `gain`."""

    def __init__(self, states: AnalyzerStates, unit: Floats) -> None:
        self.states, self._unit = states, unit
        pairs = zip(PLATES, plates_of(states), strict=True)
        self.plates = plates = [name for name, plate in pairs if plate]
        is_dispersive = has_dispersive_retarder(states)
        self._mean, sd = detunings(states) if is_dispersive else np.zeros((2, len(unit)))
        self._reach = np.sqrt(3 * np.where(sd > 0, sd**2, _USUAL_VARIANCE))
        polarizer_turns = len({state.polarizer_deg for state in states.states}) > 1

        self.offsets = [*plates, "analyzer"]
        always = [f"{p}_retardance_deg" for p in plates] + [f"{o}_offset_deg" for o in self.offsets]
        optional = dict(_OF_POLARIZER) if polarizer_turns else {}
        optional |= {"beam_s3": _BEAM_S3_SD, "contrast_loss": _CONTRAST_SD}
        optional |= {f"{plate}_{k}": sd for k, sd in _OF_PLATE.items() for plate in plates}
        if polarizer_turns:
            optional["polarizer_offset_deg"] = _STATED_SD_DEG
        of_each, analyzers = (
            {f"each_analyzer_{k}": v for k, v in _OF_EACH_ANALYZER.items()},
            len(analyzer_groups(states)),
        )
        sds = dict.fromkeys(always, _STATED_SD_DEG) | optional
        sds |= dict.fromkeys(["contrast_loss_imbalance", "coherence_loss_imbalance"], _IMBALANCE_SD)
        # Beyond these, a waveplate's fast and slow axes would change places.
        bounds = {f"{plate}_offset_deg": (-45.0, 45.0) for plate in plates}
        bounds |= {f"{plate}_retardance_deg": (-80.0, 80.0) for plate in plates}
        variance_sd = float(np.max(sd**2)) or _USUAL_VARIANCE
        self.parameters = [
            Parameter("gain", 1.0, per_band=True),
            *(Parameter(k, 0.0, "", bounds.get(k, _ANY), sd, True) for k, sd in sds.items()),
            *(Unknown(k, sd=sd, per_band=True, size=analyzers) for k, sd in of_each.items()),
            Parameter(
                "coherence_loss", ECHO_LOSS * float(is_dispersive), sd=ECHO_LOSS, per_band=True
            ),
            Parameter("variance", tuple(sd**2), sd=variance_sd, per_band=True),
        ]
        self.optional = [*of_each, *optional]
        if not is_dispersive:
            self.optional.insert(0, "variance")
            # With one waveplate, nothing shows the coherence that a band's width costs.
            if len(plates) != 1 or not any(band.bandwidth for band in states.bands):
                self.optional.insert(0, "coherence_loss")

    def matrices(self, values: Values) -> Floats:
        """(..., bands, states, 16). The average over a band is by the Gauss-Hermite rule."""
        low, middle, high = (
            optics_rows(self.states, values, self._mean + step * self._reach) for step in (-1, 0, 1)
        )
        share = values["variance"] / (2 * self._reach**2)
        rows = middle + share[..., None, None] * (low + high - 2 * middle)
        return np.asarray(rows * (values["gain"] * self._unit)[..., None, None])

    def analyzer(self, rows: Floats, values: Values) -> Floats:
        return self.matrices(values)

    def start(self, intensity: Floats, weight: Floats) -> Values:
        """For each band, the best of a few offsets for readings (points, bands, states)."""
        names = [f"{optic}_offset_deg" for optic in self.offsets]
        tried = np.array([*product(_FIRST_OFFSETS_DEG, repeat=len(names))])
        rows = optics_rows(self.states, dict(zip(names, tried.T[..., None], strict=True)))
        predicted = (rows @ np.eye(4).ravel())[:, None] * self._unit[:, None] * weight
        along, power = (
            np.sum(predicted * each, axis=(1, 3)) for each in (intensity * weight, predicted)
        )
        best, bands = np.argmax(along**2 / power, axis=0), np.arange(len(self._unit))
        return {
            "gain": (along / power)[best, bands],
            **dict(zip(names, tried[best].T, strict=True)),
        }
