"""A uniform sample that is computed by a sample-model plugin, with given parameter values."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np

from ... import plugins
from ..._util.arrays import Floats
from ...config import Simulation
from ...errors import InputError
from ...model import suggest
from ...optics import Sample, SamplePlate
from ...optics.models import ModelSetting, SampleModel
from .._mueller import turn_matrix
from ._layered import true_plates
from ._spectra import Spectrum


@dataclass(frozen=True)
class PluginSetting:
    """The folder in which a lab's own model may lie, and the bands of the polarimeter."""

    folder: Path
    bands_thz: tuple[float, ...]


class PluginSample:
    """The sample of [simulation.model]. The model is told the simulation's plates as its layers."""

    def __init__(self, simulation: Simulation, setting: PluginSetting) -> None:
        stated = simulation.model
        assert stated is not None
        self._where = f"simulation.model {stated.name!r}"
        self._axis_deg, self._bands_thz = stated.axis_deg, setting.bands_thz
        plugin = plugins.load("models", stated.name, setting.folder)
        if not (isinstance(plugin, type) and issubclass(plugin, SampleModel)):
            raise InputError(f"{self._where} is no subclass of optics.models.SampleModel")
        shared = {"thickness_mm", "n_ordinary", "axis_deg", "gap_mm", "material"}
        layers = [
            SamplePlate(**each.model_dump(include=shared)) for each in true_plates(simulation)
        ]
        sample = Sample(plates=tuple(layers), reference_thz=stated.reference_thz)
        self._model = plugin(ModelSetting(sample, setting.bands_thz, echoes=not simulation.ideal))

        parameters = {parameter.name: parameter for parameter in self._model.parameters}
        self._values = {name: parameter.value for name, parameter in parameters.items()}
        for name, value in stated.parameters.items():
            if name not in parameters:
                hint = suggest(name, list(parameters))
                raise InputError(f"{self._where} has no parameter {name!r}; {hint}")
            (low, high), count = parameters[name].bounds, len(setting.bands_thz)
            if np.ndim(value) and not (parameters[name].per_band and np.size(value) == count):
                wanted = f", or one for each of {count} bands" if parameters[name].per_band else ""
                raise InputError(f"{self._where}: {name} takes one value{wanted}")
            if not low <= np.min(value) <= np.max(value) <= high:
                raise InputError(f"{self._where}: {name} must be from {low:g} to {high:g}")
            self._values[name] = value

    def mueller(self, spectrum: Spectrum) -> Floats:
        """The Mueller matrix in the sample's frame, averaged over the spectrum."""
        values = {
            name: np.asarray(
                np.interp(spectrum.centre_thz, self._bands_thz, value) if np.ndim(value) else value
            )
            for name, value in self._values.items()
        }
        frequency_thz, weight = spectrum.sampled(self._model.optical_path_mm)
        try:
            matrices = self._model.mueller(frequency_thz, **values)
            matrices = np.broadcast_to(matrices, (len(weight), 4, 4))
        except Exception as error:
            raise InputError(f"{self._where} fails: {type(error).__name__}: {error}") from error
        if not np.isfinite(matrices).all():
            raise InputError(
                f"{self._where} is not finite in the band at {spectrum.centre_thz} THz"
            )
        return turn_matrix(np.tensordot(weight, matrices, 1), self._axis_deg)
