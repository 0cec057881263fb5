"""The instrument, as commands use it."""

from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from ._output import wants_json

if TYPE_CHECKING:
    from ..session import Instrument, Session


def open_lab(config: Any, catalog: str | None, emulate: bool = False) -> "Session":
    """A session whose results wait for `report_scan`, since commands print their own."""
    from ..session import open_session

    lab = open_session(config, catalog, emulate=emulate, unattended=wants_json(), analyse=False)
    analysis = lab.callbacks["analysis"] = lab.analysis
    analysis.held, analysis.fit_options = held_outcomes(), {"with_paper": True}
    # In a list of samples, `last` would be another sample's run.
    analysis.thickness_advice = (
        "Give it with `thzpol amend {run} --thickness-mm MM`, then run `thzpol fit {run}`."
    )
    return lab


def held_outcomes() -> dict[str, Any]:
    """The analyses of this command's runs, by their uids."""
    held: dict[str, Any] = click.get_current_context().meta.setdefault("outcomes", {})
    return held


def open_instrument(config: Path | None, emulate: bool) -> "Instrument":
    from ..config import load_config
    from ..session import Instrument

    return Instrument(load_config(config), emulate=emulate, unattended=wants_json())


def run_plan(lab: "Session", plan: Any) -> dict[str, Any]:
    from ..operations import run_to_end

    return run_to_end(lab, plan)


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
