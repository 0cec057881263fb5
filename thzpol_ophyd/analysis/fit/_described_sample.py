"""The sample as a fit takes it: what the scan records, under what the caller gives."""

from collections.abc import Collection, Mapping
from pathlib import Path
from typing import Any

import xarray as xr

from ... import plugins
from ...dataset import scan_sample
from ...errors import InputError
from ...optics import Material, Sample
from ...optics.models import (
    Depolarizer,
    Drude,
    Film,
    Layered,
    LayeredPlate,
    Rotator,
    SampleModel,
    WireGrid,
)
from ..instrument import Calibration

ModelSource = str | type[SampleModel]

# The models that are ready to use. Naming the built-in ones spares a scan of the entry points.
_LOADED: dict[str, type[SampleModel]] = {
    "plate": LayeredPlate,
    "rotator": Rotator,
    "wire-grid": WireGrid,
    "depolarizer": Depolarizer,
    "film": Film,
    "drude": Drude,
}


def load_sample_model(model: ModelSource, folder: Path | None = None) -> type[SampleModel]:
    """The model with that entry point's name, or `module:attribute` with its file in `folder`.

    >>> load_sample_model("wire-grid").__name__
    'WireGrid'
    """
    name = model_name(model)
    if isinstance(model, str) and name in _LOADED and folder is None:
        return _LOADED[name]
    found = plugins.load("models", model, folder or Path.cwd()) if isinstance(model, str) else model
    if not (isinstance(found, type) and issubclass(found, SampleModel)):
        raise InputError(f"the model {name!r} is no subclass of optics.models.SampleModel")
    _LOADED[name] = found
    return found


def model_name(model: ModelSource) -> str:
    """The name under which a result records the model."""
    if isinstance(model, str):
        return model
    known = (name for name, each in _LOADED.items() if each is model)
    return next(known, f"{getattr(model, '__module__', '')}:{getattr(model, '__name__', model)}")


def recorded_model(sample: Sample) -> type[SampleModel]:
    """The sample's model. A name that comes with the data never makes this program run a file."""
    if ":" in sample.model and sample.model not in _LOADED:
        raise InputError(
            f"the data name the sample model {sample.model!r}, which is not installed. If you "
            "trust that code, give it as the model, or use the configuration that names it"
        )
    return load_sample_model(sample.model)


def described_sample(
    scan: xr.Dataset,
    *,
    thickness_mm: float | None = None,
    n_ordinary: float | None = None,
    material: str | Material | Mapping[str, Any] | None = None,
    model: ModelSource | None = None,
    free: Collection[str] = (),
    parameters: Mapping[str, float] | None = None,
) -> Sample:
    """The recorded sample under these values.

    In a stack they apply to the layers that are fitted, which keep their proportions.
    """
    recorded = scan_sample(scan)
    described = recorded.model_dump(exclude_unset=True)
    given: dict[str, Any] = {"n_ordinary": n_ordinary, "material": material}
    given = {name: value for name, value in given.items() if value is not None}
    if recorded.plates:
        kind = load_sample_model(model) if model else _LOADED.get(recorded.model)
        fitted = kind.fitted_layers if kind and issubclass(kind, Layered) else Sample.fitted_layers
        flags = zip(described["plates"], fitted(recorded), strict=True)
        layers = [layer for layer, is_fitted in flags if is_fitted]
    else:
        layers = [described]
    total_mm = sum(layer.get("thickness_mm") or 0.0 for layer in layers)
    for layer in layers:
        if material is not None:
            layer.pop("n_ordinary", None)
        layer.update(given)
        if thickness_mm is not None:
            layer["thickness_mm"] = thickness_mm * (
                layer["thickness_mm"] / total_mm if recorded.plates else 1
            )
    if model is not None:
        load_sample_model(model)
        if model_name(model) != recorded.model:
            described |= {"model": model_name(model), "free": (), "parameters": {}}
    names = [*described.get("free", ()), *([free] if isinstance(free, str) else free)]
    if names:
        described["free"] = list(dict.fromkeys(name.replace("-", "_") for name in names))
    if parameters:
        described["parameters"] = {**described.get("parameters", {}), **parameters}
    return Sample.parse(described, "sample")


def assumed_facts(
    sample: Sample, calibration: Calibration | None, scan: xr.Dataset
) -> dict[str, Any]:
    """What every result records of its inputs."""
    return {
        "sample": sample.model_dump(mode="json", exclude_defaults=True),
        "calibration": calibration.id if calibration else None,
        "simulated": bool(scan.attrs.get("simulated")),
    }


def with_sample(scan: xr.Dataset, sample: Sample) -> xr.Dataset:
    """The scan with this sample's values wherever it records none itself.

    A scan that records another sample's name takes nothing from it.
    """
    recorded = scan_sample(scan)
    if recorded.plates or (recorded.name and sample.name and recorded.name != sample.name):
        return scan
    given = sample.model_dump(mode="json", exclude_unset=True)
    own = recorded.model_dump(mode="json", exclude_unset=True, exclude_none=True)
    if recorded.thickness_mm is not None:
        given.pop("plates", None)
    elif sample.plates:
        own = {key: value for key, value in own.items() if key not in ("n_ordinary", "material")}
    return scan.assign_attrs(sample=given | own)


def lacks_thickness(scan: xr.Dataset) -> bool:
    """Whether the scan's sample is a plate of unknown thickness, so that only Mueller applies."""
    sample = scan_sample(scan)
    return sample.model == "plate" and not sample.has_thickness and "thickness" not in sample.free
