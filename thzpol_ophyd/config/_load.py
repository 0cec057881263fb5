"""Reading a configuration file and laying it over the defaults."""

import copy
import os
import tomllib
from collections.abc import Mapping
from functools import cache
from pathlib import Path
from typing import Any

from ..errors import InputError
from ..model import suggest
from ..optics import AnalyzerStates, Material, Sample
from ._passbands import check_passbands
from ._schema import Config, Devices, OphydDeviceConfig
from ._stepped import SteppedConfig

ConfigSource = Config | Mapping[str, Any] | str | os.PathLike[str] | None


def profile_dir() -> Path:
    """The IPython profile: inside an installed package, or beside it in a checkout."""
    package = Path(__file__).resolve().parents[1]
    installed = package / "profile"
    return installed if installed.is_dir() else package.parent / "profile"


@cache
def _defaults() -> dict[str, Any]:
    return tomllib.loads((profile_dir() / "instrument.toml").read_text(encoding="utf-8"))


def load_config(source: ConfigSource = None) -> Config:
    """The configuration in a TOML file or a mapping. With neither, the simulated default."""
    if isinstance(source, Config):
        return source
    where, folder, given = _read(source)
    if "ophyd_devices" in given:
        raise InputError(f"{where}: unknown key 'ophyd_devices'; did you mean 'devices'?")
    if "folder" in given:
        raise InputError(f"{where}: unknown key 'folder'; did you mean 'location' in [catalog]?")
    defaults = copy.deepcopy(_defaults())
    if _is_another_sample(given.get("sample"), defaults["sample"]):
        material = given["sample"].get("material")
        defaults["sample"] = {
            "name": material if isinstance(material, str) else defaults["sample"]["name"]
        }
    if given.get("stepped") is not None:
        _default_to_stepped_devices(defaults["devices"], given, where)
    ophyd_devices = _take_ophyd_devices(given, where)
    merged = _overlay(defaults, given)
    _read_curves(merged, folder)
    _load_sample_files(merged, folder)
    _anchor_paths(merged, folder)
    config = Config.parse({**merged, "ophyd_devices": ophyd_devices, "folder": folder}, where)
    check_passbands(config.wheel.states, f"{where}: wheel")
    # A detector of spectra may be coherent, and then needs fewer states. Its device checks them.
    reads_spectra = config.stepped and config.stepped.frequency_range_thz
    try:
        if isinstance(states := config.polarimeter_layout, AnalyzerStates) and not reads_spectra:
            # An ellipsometer needs only one kind of light.
            is_ellipsometer = (
                config.geometry.reflection and config.stepped and config.stepped.has_one_input
            )
            states.instrument_matrix() if is_ellipsometer else states.measuring_matrix()
    except InputError as error:
        raise InputError(f"{where}: stepped: {error}") from None
    return config


def load_stated_sample(source: Mapping[str, Any] | str | os.PathLike[str]) -> Sample:
    """Only what a configuration itself says under `[sample]`, without the default quartz."""
    where, folder, given = _read(source)
    _load_sample_files(given, folder)
    return Sample.parse(given.get("sample", {}), f"{where}: sample")


def load_material(name: str, folder: Path = Path()) -> str | Material:
    """A built-in material's name as it is, or the values in the file of that name."""
    if not Path(name).suffix:
        return name
    from ..files import read_material

    return read_material(folder / Path(name).expanduser())


def _read(
    source: Mapping[str, Any] | str | os.PathLike[str] | None,
) -> tuple[str, Path, dict[str, Any]]:
    """How errors name the source, the folder of its relative paths, and its tables."""
    if source is None or isinstance(source, Mapping):
        return "configuration", Path.cwd(), copy.deepcopy(dict(source or {}))
    from ..files import read_toml

    path = Path(source).expanduser()
    return str(path), path.resolve().parent, read_toml(path)


def _load_sample_files(tables: dict[str, Any], folder: Path) -> None:
    """Replace a material's file name by its numbers, and import the sample's model."""
    for name in ("sample", "simulation"):
        if not isinstance(table := tables.get(name), dict):
            continue
        plates = table.get("plates")
        for layer in (table, *(plates if isinstance(plates, list) else ())):
            if isinstance(layer, dict) and isinstance(layer.get("material"), str):
                layer["material"] = load_material(layer["material"], folder)
        if name == "sample" and isinstance(table.get("model"), str):
            from ..analysis import load_sample_model

            load_sample_model(table["model"], folder)


def _default_to_stepped_devices(
    devices: dict[str, Any], given: Mapping[str, Any], where: str
) -> None:
    """Simulate the parts that a stepped polarimeter needs, and leave out a wheel that it lacks."""
    stepped = SteppedConfig.parse(given["stepped"], f"{where}: stepped")
    if not stepped.is_before_a_polarimeter:
        if not (stepped.frequency_thz or stepped.frequency_range_thz):
            raise InputError(
                f"{where}: stepped: give frequency_thz, the centre of each band, or "
                "frequency_range_thz for a detector of spectra"
            )
        if unused := [name for name in ("wheel", "polarimeter", "suspenders") if name in given]:
            raise InputError(
                f"{where}: [{unused[0]}] is for the wheel, and [stepped] with frequencies has "
                "no wheel; leave one of them out"
            )
        devices["chopper"]["driver"] = devices["digitizer"]["driver"] = "none"
    for name in stepped.needed_devices:
        devices.setdefault(name, {"driver": "sim"})


def _take_ophyd_devices(given: dict[str, Any], where: str) -> dict[str, OphydDeviceConfig]:
    """Take the tables with a `class` out of [devices]. Each replaces a driver of that name."""
    tables = given.get("devices")
    if not isinstance(tables, dict):
        return {}
    found, with_drivers = {}, list(Devices.model_fields)
    for name, table in list(tables.items()):
        if not isinstance(table, Mapping):
            continue
        if "class" not in table and name not in with_drivers:
            raise InputError(
                f"{where}: devices: unknown key {name!r}; {suggest(name, with_drivers)} "
                '(any other device needs a class, such as class = "ophyd:EpicsMotor")'
            )
        if "class" not in table:
            continue
        if name == "polarimeter" or not name.isidentifier():
            raise InputError(
                f"{where}: devices.{name}: choose another name, of letters, digits and underscores"
            )
        if stray := [key for key in table if key not in ("class", "args")]:
            raise InputError(
                f"{where}: devices.{name}: a device with a class takes no key {stray[0]!r}; "
                "give its arguments as args = { ... }"
            )
        fields = {"class_path": table["class"], "args": table.get("args", {})}
        found[name] = OphydDeviceConfig.parse(fields, f"{where}: devices.{name}")
        del tables[name]
        if name in with_drivers:
            tables[name] = {"driver": "none"}
    return found


def _is_another_sample(given: Any, default: Mapping[str, Any]) -> bool:
    """Whether the table describes a sample of which the default's numbers say nothing."""
    if not isinstance(given, Mapping):
        return False
    name = str(given.get("name", default["name"])).strip().casefold()
    return bool({"plates", "material"} & set(given)) or name != default["name"]


def _overlay(base: dict[str, Any], given: Mapping[str, Any]) -> dict[str, Any]:
    for key, value in given.items():
        below = base.get(key)
        if not (isinstance(value, Mapping) and isinstance(below, dict)):
            base[key] = value
        else:
            base[key] = _overlay(below, value)
    return base


def _read_curves(merged: dict[str, Any], folder: Path) -> None:
    """Replace each spectrum's file name by its numbers, so that every run records them."""
    wheel = merged["wheel"]
    if not isinstance(wheel, dict):
        return
    bands = wheel["bands"] if isinstance(wheel["bands"], list) else []
    slots = [(wheel, "source"), (wheel, "detector"), *((band, "curve") for band in bands)]
    for table, key in slots:
        if isinstance(table, dict) and isinstance(table.get(key), str | Path):
            from ..files import read_curve

            table[key] = read_curve(folder / Path(table[key]).expanduser())


def _anchor_paths(merged: dict[str, Any], folder: Path) -> None:
    paths = (("catalog", "location"), ("calibration", "file"), ("simulation", "specimen_file"))
    for name, key in paths:
        value = merged[name].get(key) if isinstance(merged[name], dict) else None
        if value and isinstance(value, str | Path) and "://" not in str(value):
            merged[name][key] = str(folder / Path(value).expanduser())
