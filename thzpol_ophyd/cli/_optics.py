"""The options that describe the optics, the geometry and the band of a table or a run."""

from typing import TYPE_CHECKING, Any

import click

from ..errors import InputError
from ._options import NUMBER, POSITIVE, Decorator, together
from ._output import warn

if TYPE_CHECKING:
    import xarray as xr

    from ..optics import Retarder


def _option(flag: str, key: str, kind: click.FloatRange, help: str) -> Decorator:
    plate = "input_retarder" if flag.startswith("--input") else "retarder"

    def remember(context: click.Context, _: click.Parameter, value: float | None) -> None:
        if value is not None:
            context.meta.setdefault("retarders", {}).setdefault(plate, {})[key] = value

    return click.option(flag, type=kind, help=help, expose_value=False, callback=remember)


def _stated_option(flag: str, help: str, **settings: Any) -> Decorator:
    def remember(context: click.Context, option: click.Parameter, value: Any) -> None:
        context.meta[str(option.name)] = value

    return click.option(flag, help=help, expose_value=False, callback=remember, **settings)


geometry_options = together(
    _stated_option(
        "--incidence-deg", "The angle of incidence.  [default: the data's, else 0]", type=NUMBER
    ),
    _stated_option("--reflection", "The detector sees the reflected beam.", is_flag=True),
    _stated_option(
        "--polarizer-deg", "A fixed polarizer before the sample, from horizontal (p).", type=NUMBER
    ),
)
_OF_INPUT = "That of a retarder before the sample, if it differs."
optics_options = together(
    _stated_option(
        "--band-thz",
        "Use only the frequencies in this range.",
        type=(POSITIVE, POSITIVE),
        metavar="LOW HIGH",
    ),
    _stated_option(
        "--detector-axis-deg",
        "The one direction that the detector sees, as a horn or an antenna does.",
        type=NUMBER,
    ),
    _option("--retardance-deg", "retardance_deg", POSITIVE, "Of the polarimeter's retarders."),
    _option(
        "--retardance-thz", "frequency_thz", POSITIVE, "Where it holds.  [default: in every band]"
    ),
    _option("--fast-axis-deg", "fast_axis_deg", NUMBER, "A retarder's, when its stage reads 0."),
    _option("--input-retardance-deg", "retardance_deg", POSITIVE, _OF_INPUT),
    _option("--input-retardance-thz", "frequency_thz", POSITIVE, _OF_INPUT),
    _option("--input-fast-axis-deg", "fast_axis_deg", NUMBER, _OF_INPUT),
)


def stated_detector_axis_deg() -> float | None:
    axis_deg: float | None = click.get_current_context().meta.get("detector_axis_deg")
    return axis_deg


def with_stated_detector(scan: "xr.Dataset") -> "xr.Dataset":
    """A run's scan, with the detector's axis that the running command states."""
    axis_deg = stated_detector_axis_deg()
    return scan if axis_deg is None else _with_states(scan, {"detector_axis_deg": axis_deg})


def with_stated_geometry(scan: "xr.Dataset") -> "xr.Dataset":
    """The scan with the running command's incidence, reflection and polarizer."""
    from ..dataset import scan_states, with_geometry

    stated = click.get_current_context().meta
    if (polarizer_deg := stated.get("polarizer_deg")) is not None:
        in_states = any(state.polarizer_deg is not None for state in scan_states(scan).states)
        if in_states or "polarizer_deg" in scan.variables:
            raise InputError("the data have their own polarizer_deg, so leave --polarizer-deg out")
        scan = scan.assign_coords(polarizer_deg=polarizer_deg)
    return with_geometry(scan, stated.get("incidence_deg"), stated.get("reflection") or None)


def is_as_recorded(scan: "xr.Dataset", recorded: "xr.Dataset") -> bool:
    """Whether the options have left a scan's bands, optics and geometry as they were."""
    from ..dataset import scan_geometry, scan_states

    return (
        scan_states(scan) == scan_states(recorded)
        and scan_geometry(scan) == scan_geometry(recorded)
        and ("polarizer_deg" in scan.coords) == ("polarizer_deg" in recorded.coords)
    )


def within_stated_band(scan: "xr.Dataset") -> "xr.Dataset":
    """The scan at the frequencies that the running command asks for."""
    if not (band_thz := click.get_current_context().meta.get("band_thz")):
        return scan
    known = scan["frequency_thz"].values
    if not (is_inside := (known >= min(band_thz)) & (known <= max(band_thz))).any():
        raise InputError(
            f"--band-thz holds none of its frequencies, {known.min():g} to {known.max():g} THz"
        )
    return scan.isel(frequency_thz=is_inside)


def _with_states(scan: "xr.Dataset", changes: dict[str, Any]) -> "xr.Dataset":
    from ..dataset import scan_states

    states = scan_states(scan).model_copy(update=changes)
    described = scan.assign_attrs(states=states.model_dump(mode="json"))
    described.attrs.pop("wheel", None)
    return described


def stated_retarders() -> dict[str, "Retarder"]:
    """The `retarder` and the `input_retarder`, where the running command's options describe one."""
    from ..optics import Retarder

    stated = click.get_current_context().meta.get("retarders", {})
    return {
        plate: Retarder.parse(stated.get("retarder", {}) | own, f"the {plate.replace('_', ' ')}")
        for plate, own in stated.items()
    }


def with_stated_retarders(scan: "xr.Dataset", is_calibrated: bool) -> "xr.Dataset":
    """The scan with those retarders. As in `calibrate`, one description may serve for both."""
    from ..dataset import scan_states

    if not (stated := stated_retarders()):
        return scan
    if any("retardance_deg" not in each.model_fields_set for each in stated.values()):
        raise click.UsageError("a retarder's description needs --retardance-deg too")
    states = scan_states(scan)
    plates = {"input_retarder": states.input_retarder or stated.get("retarder")} | stated
    if not (states.has_input_retarder or "input_retarder_deg" in scan.coords):
        del plates["input_retarder"]
    if not states.has_retarder:
        plates.pop("retarder", None)
    if is_calibrated or not plates:
        why = "the calibration describes the optics" if is_calibrated else "the data have none"
        warn(f"The options for a retarder are not used, since {why}.")
        return scan
    return _with_states(scan, plates)
