"""The instrument, as commands use it."""

import math
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from ..errors import InputError, ThzpolError
from ._output import wants_json, warn

if TYPE_CHECKING:
    from ..session import Instrument, Session

_MAX_STEPS = 1e6


def open_lab(config: Any, catalog: str | None, emulate: bool = False) -> "Session":
    """Commands print their own results, and leave Tiled to whoever next opens the catalog."""
    from ..session import open_session

    return open_session(
        config, catalog, emulate=emulate, unattended=wants_json(), index=False, analyse=False
    )


def open_instrument(config: Path | None, emulate: bool) -> "Instrument":
    from ..config import load_config
    from ..session import Instrument

    return Instrument(load_config(config), emulate=emulate, unattended=wants_json())


def run_plan(lab: "Session", plan: Any) -> dict[str, Any]:
    """Run it to its end, and return the last run's `uid` and `scan_id`. Ctrl-C aborts it."""
    from bluesky.utils import FailedStatus, RunEngineInterrupted

    try:
        uid = tuple(lab.RE(plan))[-1]  # type: ignore[arg-type]
    except RunEngineInterrupted:
        lab.RE.abort("interrupted with Ctrl-C")
        raise ThzpolError("interrupted; the points measured so far are in the catalog") from None
    except FailedStatus as error:
        raise (error.__cause__ or ThzpolError(str(error))) from None
    return {"uid": uid, "scan_id": lab.store.summary(uid).scan_id, "simulated": lab.simulated}


def stepped(name: str, start: float, stop: float, step: float) -> tuple[float, float, int]:
    """Start, stop and number of points. The last step never passes `stop`."""
    if (steps := abs(stop - start) / step) > _MAX_STEPS:
        raise InputError(f"{name}: --step {step:g} gives over {_MAX_STEPS:,.0f} points")
    whole = math.floor(steps + 1e-6)
    if steps - whole > 1e-6:
        stop = start + math.copysign(whole * step, stop - start)
        warn(f"{name}: the range is no whole number of steps, so it ends at {stop:g}")
    return start, stop, whole + 1


def _metadata(_: click.Context, __: click.Parameter, pairs: tuple[str, ...]) -> dict[str, str]:
    if not all("=" in pair for pair in pairs):
        raise click.BadParameter("write it as KEY=VALUE")
    return dict(pair.split("=", 1) for pair in pairs)


metadata_option = click.option(
    "--md",
    multiple=True,
    metavar="KEY=VALUE",
    callback=_metadata,
    help="Text to record with the run, such as operator=Ada; may repeat.",
)
