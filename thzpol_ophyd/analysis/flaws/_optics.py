"""Waveplates, polarizers and analyzers that are not quite what they were said to be."""

from collections.abc import Mapping

import numpy as np

from ..._util.arrays import Floats
from ...optics import AnalyzerStates, Retarder, train_rows, two_axis_mueller
from ...optics.models import Values
from ..instrument import KnownResponse
from ._flaw import STEP_SD, analyzer_groups

PLATES = ("input_retarder", "retarder")


def stated_retardance_deg(states: AnalyzerStates, plate: str) -> Floats:
    """That of one of the `PLATES`, at the centre of each band."""
    stated: Retarder = getattr(states, plate) or Retarder()
    if not (stated.frequency_thz and states.frequency_known):
        return np.full(len(states.bands), stated.retardance_deg)
    return stated.retardance_deg * np.divide(states.frequencies_thz, stated.frequency_thz)


def optics_rows(states: AnalyzerStates, errors: Values, detuning: Floats | float = 0.0) -> Floats:
    """(..., bands, states, 4 or 16): the rows of optics with these errors, each as (..., bands).

    An error that is not given is zero. Those of `each_analyzer` have a further, last axis. The
    light is off each band's centre by the share `detuning`, which changes the retardances.
    """
    zero, groups = np.zeros(len(states.bands)), analyzer_groups(states)

    def error(name: str) -> Floats:
        return np.asarray(errors.get(name, zero))[..., None]

    def of_each_analyzer(name: str) -> Floats:
        given = errors.get(f"each_analyzer_{name}")
        return np.zeros(len(states.states)) if given is None else given @ groups

    # The empty beam shows only the sum of the two arms' losses, so each has a share of that.
    def loss(name: str, arm: int) -> Floats:
        return error(name) * (1 + (1, -1)[arm] * error(f"{name}_imbalance"))

    is_achromatic = [each is not None and not each.frequency_thz for each in plates_of(states)]
    plates = []
    for arm, plate in enumerate(PLATES):
        stated_deg = stated_retardance_deg(states, plate)[:, None]
        retardance_deg = stated_deg + error(f"{plate}_retardance_deg")
        if not is_achromatic[arm] or all(is_achromatic):
            retardance_deg = retardance_deg * (1 + np.asarray(detuning)[..., None])
        diattenuation = error(f"{plate}_diattenuation")
        coherence = np.sqrt(1 - diattenuation**2) * (1 - loss("coherence_loss", arm))
        cross = coherence * np.exp(-1j * np.radians(retardance_deg))
        own = two_axis_mueller(1 + diattenuation, 1 - diattenuation, cross)
        plates.append(own * (1 - error(f"{plate}_absorption"))[..., None, None])

    leak = error("polarizer_leak") + 1j * error("polarizer_leak_quadrature")
    polarizer = two_axis_mueller(1.0, np.abs(leak) ** 2, leak)
    contrast = 1 - loss("contrast_loss", 1)
    accepted = np.stack(np.broadcast_arrays(1.0, contrast, 0.0, of_each_analyzer("s3")), -1)
    accepted = accepted * (1 + of_each_analyzer("gain"))[..., None] / 2
    analyzer = accepted[..., None, :] * np.eye(4, 1)
    polarized = 1 - error("beam_unpolarized")
    beam = np.stack(np.broadcast_arrays(1.0, polarized, 0.0, error("beam_s3")), -1)
    optics = zip(("polarizer", *PLATES, "analyzer"), states.angles_deg, strict=True)
    angles_deg = [nominal + error(f"{name}_offset_deg") for name, nominal in optics]
    angles_deg[-1] = angles_deg[-1] + of_each_analyzer("offset_deg")

    rows = train_rows([polarizer, *plates, analyzer], angles_deg, beam)
    rows = rows * (1 - loss("contrast_loss", 0)[..., None, None] * (np.arange(4) > 0)[:, None])
    if states.detector_axis_deg is not None:
        detected = np.cos(np.radians(angles_deg[-1] - states.detector_axis_deg)) ** 2
        rows = rows * detected[..., None, None]
    return rows.reshape(*rows.shape[:-2], 16)[..., : 16 if states.has_generator else 4]


def plates_of(states: AnalyzerStates) -> list[Retarder | None]:
    """Each of the `PLATES` as it is stated, or None if no state has it."""
    return [
        (getattr(states, plate) or Retarder()) if getattr(states, f"has_{plate}") else None
        for plate in PLATES
    ]


def in_scale(response: KnownResponse, change: Floats) -> Floats:
    """A change of ideal optics' rows, in the units of the calibrated ones."""
    ideal = optics_rows(response.states, {})[..., 0].mean(axis=1)
    return np.asarray(change * (response.matrix[..., 0].mean(axis=1) / ideal)[:, None, None])


def changes_by(response: KnownResponse, sds: Mapping[str, float]) -> list[Floats]:
    """How the rows change with each of these errors, of each waveplate and of the polarizer."""
    states = response.states
    if states.has_channels:
        return []
    names = {f"{plate}_{k}": sd for plate in PLATES for k, sd in sds.items() if k != "loss"}
    names |= {"polarizer_offset_deg": sds.get("offset_deg", 0), "coherence_loss": sds["loss"]}
    steps = STEP_SD * np.diag([*names.values()])[..., None] * np.ones(len(states.bands))
    changes = optics_rows(states, dict(zip(names, steps, strict=True))) - optics_rows(states, {})
    return [each for each in in_scale(response, changes / STEP_SD) if np.abs(each).max() > 0]
