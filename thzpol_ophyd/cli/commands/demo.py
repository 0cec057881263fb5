"""`thzpol demo` and `figures`: the paper's experiments on the simulated bench."""

import sys
import tempfile
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from ..._util.result import summary_text
from ...errors import InputError
from .._lab import open_lab, run_plan
from .._options import FILE, catalog_option, emulate_option, figure_options, file_format_options
from .._output import reports_json, save_drawn, save_figure, wants_json
from .._results import report_fit, report_result
from .calibrate import report_calibration

if TYPE_CHECKING:
    from ...analysis import Mueller
    from ...config import Config
    from ...session import Session

_SIDE_MM = (-12.0, 12.0, 25)
_WAFERS_MM = (0.1, 0.2, 0.3, 0.4, 0.525, 0.675, 1.0)
_REAL_BENCH = {"simulation": {"real_bench": True, "rough": True}}
# Wood absorbs more along its fibres, and is slower there. The analysis is told only its name.
_WOOD = {
    "thickness_mm": 3.0,
    "n_ordinary": 1.3,
    "delta_n": 0.07,
    "axis_deg": 20.0,
    "alpha_ordinary_per_cm": 3.0,
    "alpha_extraordinary_per_cm": 5.0,
    "absorption_power": 1.5,
}


@click.command()
@click.option("--config", type=FILE, help="A simulated instrument in place of the demo's own.")
@catalog_option
@emulate_option
@figure_options("the folder demo in the user's data folder")
@reports_json
def demo(out: Path | None, config: Path | None, **session: Any) -> dict[str, Any]:
    """Calibrate a simulated instrument, measure and image quartz, and measure wood.

    Without --config, the instrument has the flaws of a real and rough bench.
    """
    from ...analysis import measure_mueller
    from ...config import data_dir, load_config
    from ...plotting.curves import curves_figure
    from ...plotting.maps import maps_figure

    out = out or data_dir() / "demo"
    out.mkdir(parents=True, exist_ok=True)
    settings = load_config(config or _REAL_BENCH)
    with open_lab(settings, **session) as lab:
        if lab.instrument.split_by_reality()[1] or lab.instrument.foreign_names:
            raise InputError("the demo never moves real hardware: leave out --config, or --emulate")
        polarimeter, rotation, holder, x, y = map(
            lab.device, ("polarimeter", "rotation", "holder", "x", "y")
        )
        print(
            "\n1. Calibration: silicon wafers and then a turning polarizer take the sample's place"
        )
        wafers = None
        if settings.simulation.real_bench:
            plan = lab.plans["standards_scan"](
                [polarimeter], holder, _WAFERS_MM, md={"calibration": {}}
            )
            wafers = _measured(lab, plan)
        polarizer = _measured(lab, lab.plans["calibration_scan"]([polarimeter], rotation, holder))
        calibration = lab.store.calibrate(polarizer.attrs["uid"], standards=wafers)
        report_calibration(calibration, polarizer, out=out)

        print("\n2. The sample turns from 0° to 180°")
        plan = lab.plans["rotation_scan"]([polarimeter], rotation, 0, 180, 19)
        turned = _measured(lab, plan, show_rows=True)
        fit = report_fit(turned, store=lab.store, out=out)
        save_figure(partial(curves_figure, turned), out, "rotation")

        print("\n3. An image of the sample at 45°")
        plan = lab.plans["raster_scan"](
            [polarimeter],
            y,
            *_SIDE_MM,
            x,
            *_SIDE_MM,
            fly=settings.stepped is None,
            rotation=rotation,
            angle_deg=45,
        )
        image = _measured(lab, plan)
        save_figure(partial(maps_figure, image), out, "raster")

    print("\n4. Wood of unknown thickness and index, with no model of it")
    with open_lab(_with_wood(settings), **session) as lab:
        plan = lab.plans["rotation_scan"](
            [lab.device("polarimeter")],
            lab.device("rotation"),
            0,
            180,
            19,
            reference=lab.device("holder"),
        )
        wood = _measured(lab, plan)
        mueller = measure_mueller(wood)
        lab.store.add_mueller(wood.attrs["uid"], of_wood := mueller.to_dict())
        report_result(mueller, "mueller", None, None)
        of_wood["figure"] = save_figure(mueller.plot, out, "mueller")
        print(f"\nThe runs are in {lab.store.location}. Next: `thzpol runs`, `thzpol shell`.")
    _print_answers(settings, fit, mueller)
    _leave_windows_open()
    return {
        "runs": [scan.attrs["uid"] for scan in (polarizer, turned, image)],
        "fit": fit,
        "wood": {"uid": wood.attrs["uid"], "mueller": of_wood},
    }


def _print_answers(settings: "Config", fit: dict[str, Any], wood: "Mueller") -> None:
    truths = {plate.delta_n for plate in settings.simulation.plates}
    is_plate = len(truths) == 1 and fit.get("delta_n") is not None
    truth = f", and the simulation's truth is {truths.pop():g}" if is_plate else ""
    band = wood.bands[len(wood.bands) // 2]
    ratio, retardance, axis = map(
        band.text_of, ("extinction_ratio", "retardance_deg", "retardance_axis_deg")
    )
    answers = [
        f"{(settings.sample.name or 'the sample').capitalize()}: {fit['headline']}{truth}.",
        f"Wood: an axis lies at {axis}°, and the truth is {_WOOD['axis_deg']:g}°.",
        f"Wood at {band.name}: one axis passes {ratio} times the power of the other.",
        f"Wood at {band.name}: the apparent retardance is {retardance}°.",
    ]
    print(f"\nThe answers, each with its whole uncertainty\n{summary_text(answers)}")


def _measured(lab: "Session", plan: Any, show_rows: bool = False) -> Any:
    """Run the plan, by default without its live table, and read the run back."""
    hidden = {} if show_rows else {"table": lab.callbacks.pop("table", None)}
    uid = run_plan(lab, plan)["uid"]
    lab.callbacks.update({name: each for name, each in hidden.items() if each})
    return lab.store.read(uid)


def _with_wood(settings: "Config") -> "Config":
    """The same instrument, with wood on its stage."""
    from ...config import Simulation, load_config
    from ...optics import Sample

    kept = {
        "seed",
        "flaws_seed",
        "noise",
        "flaws",
        "ideal",
        "real_bench",
        "rough",
        "rep_rate_hz",
        "trigger_offset_deg",
    }
    described = load_config().simulation.model_dump() | settings.simulation.model_dump(include=kept)
    simulation = Simulation.parse(described | {"plates": [_WOOD]}, "the demo's wood")
    return settings.model_copy(update={"sample": Sample(name="wood"), "simulation": simulation})


def _leave_windows_open() -> None:
    pyplot = sys.modules.get("matplotlib.pyplot")
    if pyplot and pyplot.get_fignums() and sys.stdin.isatty() and not wants_json():
        print("Close the windows to end.")
        pyplot.show()


@click.command()
@click.option(
    "--out", type=click.Path(file_okay=False, path_type=Path), required=True, metavar="DIR"
)
@file_format_options
@catalog_option
@reports_json
def figures(out: Path, catalog: str | None) -> dict[str, Any]:
    """Compute the paper's data figures. Their simulated runs are kept only with --catalog."""
    from ...figures import paper_figures

    out.mkdir(parents=True, exist_ok=True)
    paths, numbers = [], {}
    with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as scratch:
        for name, figure, found in paper_figures(catalog or scratch):
            paths.append(save_drawn(figure, out, name))
            numbers.update(found)
    for name, value in numbers.items():
        print(f"{name}: {', '.join(f'{each:.4g}' for each in value)}")
    return {"figures": paths, "numbers": numbers}
