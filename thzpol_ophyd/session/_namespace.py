"""The names that the profile defines, for a person at IPython or for the queue server."""

import atexit
import contextlib
import itertools
import os
import sys
import textwrap
import time
from pathlib import Path
from typing import Any

import bluesky.plan_stubs as bps
import bluesky.plans as bp
from bluesky.utils import FailedStatus, RunEngineInterrupted

from ..callbacks import has_screen
from ..catalog import Store, read_run
from ..config import profile_dir
from ..errors import InputError, ThzpolError
from ._engine import pause_at_once
from ._session import Session, open_session

_BANNER_WIDTH = 100
_ANALYSIS_NAMES = (
    "fit_birefringence",
    "fit_groups",
    "fit_maps",
    "fit_paper",
    "fit_series",
    "follow_retardance",
    "measure_faraday",
    "measure_mueller",
)


class _CatalogWhenUsed:
    """Stands for the databroker catalog, so that the prompt need not wait for Tiled."""

    def __init__(self, store: Store) -> None:
        self._store = store

    def __getattr__(self, name: str) -> Any:
        # IPython and Bluesky's magics probe every object for names of their own.
        if name.startswith("_") or name in ("read", "children", "component_names"):
            raise AttributeError(name)
        return getattr(self._store.catalog, name)

    def __getitem__(self, key: Any) -> Any:
        return self._store.catalog[key]

    def __iter__(self) -> Any:
        return iter(self._store.catalog)

    def __len__(self) -> int:
        return len(self._store.catalog)

    def __contains__(self, key: Any) -> bool:
        return key in self._store.catalog

    def __repr__(self) -> str:
        return repr(self._store.catalog)


def profile_namespace(profile: str | os.PathLike[str] | None = None) -> dict[str, Any]:
    """Open a session that lasts until exit, and return `RE`, the devices, the plans and the rest.

    The configuration is `instrument.toml` in the folder `profile`. The variables `THZPOL_CONFIG`,
    `THZPOL_CATALOG` and `THZPOL_EMULATE` stand for the command line's options.
    """
    config = os.environ.get("THZPOL_CONFIG") or Path(profile or profile_dir()) / "instrument.toml"
    queue = sys.modules.get("bluesky_queueserver")
    is_queued = bool(queue and queue.is_re_worker_active())
    ipython = sys.modules.get("IPython")
    shell = ipython.get_ipython() if ipython and not is_queued else None
    try:
        lab = open_session(
            config,
            os.environ.get("THZPOL_CATALOG") or None,
            emulate=bool(os.environ.get("THZPOL_EMULATE")),
            unattended=is_queued,
        )
    except ThzpolError as error:
        if shell is None:
            raise
        # IPython would print a traceback, and go on to a prompt without an instrument.
        print(f"thzpol: error: {error}", file=sys.stderr, flush=True)
        os._exit(error.exit_status)
    atexit.register(lab.close)
    names = {"lab": lab, "RE": lab.RE, **lab.devices, **lab.plans, "bp": bp, "bps": bps}
    names |= {name: getattr(bp, name) for name in ("count", "scan", "list_scan", "grid_scan")}
    names |= {"mv": bps.mv, "mvr": bps.mvr, "read_run": read_run}
    if is_queued:
        from ._queue import annotated

        names |= {name: annotated(plan, lab) for name, plan in lab.plans.items()}
    else:
        from .. import analysis
        from ..analysis.maps import measure_region
        from ..files import read_table

        names["catalog"] = _CatalogWhenUsed(lab.store)
        names |= {name: getattr(analysis, name) for name in _ANALYSIS_NAMES}
        names |= {"analysis": analysis, "read_table": read_table, "measure_region": measure_region}
        # A stepped polarimeter may have a device called `monitor`, which keeps its name.
        names = _tools(lab) | names
    if shell is not None:
        _furnish(shell, lab)
        print(_banner(lab))
    return names


def _tools(lab: Session) -> dict[str, Any]:
    """The commands of these names, for the session at the prompt."""

    def monitor(count: int | None = None, turns: int = 3) -> None:
        """Show readings for aligning the optics, until Ctrl-C or `count` of them. None is kept.

        `turns` is the turns of a wheel in each reading.
        """
        from . import _monitor

        if not all(isinstance(n, int) and n > 0 for n in (1 if count is None else count, turns)):
            raise InputError("monitor takes numbers of readings and of turns, as in monitor(5)")
        is_live = sys.stdout.isatty()
        with (
            contextlib.suppress(KeyboardInterrupt),
            contextlib.closing(_monitor.monitor(lab, turns)) as readings,
        ):
            for reading in itertools.islice(readings, count or (None if is_live else 1)):
                print(reading, flush=True)
                # A simulation would otherwise be too quick to read.
                time.sleep(0.2 if is_live else 0)

    def compare(*runs: str | int, **options: Any) -> Any:
        """The figure of several runs' DoLP and AoLP, as in `compare(3, 4, "last")`.

        It takes `panels` and `width_mm`, as every figure does.
        """
        from ..plotting.compare import compare_figure

        if not runs or not all(isinstance(run, str | int) for run in runs):
            raise InputError('compare takes scan ids or uids, as in compare(3, "last")')
        uids = [lab.store.find(run) for run in runs]
        fits = [lab.store.annotations(uid).fit for uid in uids]
        return compare_figure([lab.store.read(uid) for uid in uids], fits, **options)

    return {"monitor": monitor, "compare": compare}


def _furnish(shell: Any, lab: Session) -> None:
    from bluesky.magics import BlueskyMagics

    def one_line(_: Any, kind: type, error: Exception, *rest: Any, **options: Any) -> None:
        lead = "" if isinstance(error, RunEngineInterrupted) else "error: "
        print(f"{lead}{error}", file=sys.stderr)

    shell.register_magics(BlueskyMagics)
    BlueskyMagics.RE.context_managers = [pause_at_once]
    shell.set_custom_exc((ThzpolError, FailedStatus, RunEngineInterrupted), one_line)

    def show_figure(outcome: Any) -> None:
        """Open a window for a result's figure that is the value of the line."""
        figure: Any = getattr(outcome, "result", None)
        if hasattr(type(figure), "panel_names") and has_screen():
            figure.show()

    def keep_windows_alive(*_: Any) -> None:
        pyplot = sys.modules.get("matplotlib.pyplot")
        if pyplot and pyplot.get_fignums() and not shell.active_eventloop:
            pyplot.ion()

    shell.events.register("post_run_cell", show_figure)
    shell.events.register("post_run_cell", keep_windows_alive)


def _banner(lab: Session) -> str:
    calibration = lab.calibration()
    state = f", calibration {calibration.id}" if calibration else ", not calibrated"
    return "\n".join(
        [
            f"thzpol: {'SIMULATED' if lab.simulated else 'real'} instrument"
            f"{state if calibration or _takes_calibration(lab) else ''}",
            _listed("devices", ", ".join(lab.devices)),
            _listed("plans", ", ".join(lab.plans)),
            _listed("analysis", ", ".join([*_ANALYSIS_NAMES, "measure_region"])),
            _listed("tools", ", ".join(name for name in _tools(lab) if name not in lab.devices)),
            _listed("help", "rotation_scan? explains a plan, and %wa lists the positions"),
            f'  runs      {lab.store.location}; lab.store.read("last") reads the newest',
            "Next, type:",
            *(f"  {code:<56}# {remark}" for code, remark in _next_steps(lab)),
        ]
    )


def _takes_calibration(lab: Session) -> bool:
    return "polarimeter" in lab.devices and lab.device("polarimeter").readout.takes_calibration


def _listed(heading: str, text: str) -> str:
    lead = f"  {heading:<10}"
    return textwrap.fill(
        text, _BANNER_WIDTH, initial_indent=lead, subsequent_indent=" " * len(lead)
    )


def _next_steps(lab: Session) -> list[tuple[str, str]]:
    """The next three things to type, with only the devices that this instrument has."""
    has = set(lab.devices)
    has_generator = "polarimeter" in has and lab.device("polarimeter").readout.states.has_generator
    if not (has_generator or {"polarimeter", "rotation"} <= has):
        detector = next((name for name in ("polarimeter", "camera") if name in has), None)
        count = [(f"RE(count([{detector}], 3))", "take three readings")] if detector else []
        return [*count, ("%wa", "show the positions"), ("lab.store.runs()", "list the runs")]
    measure = (
        "RE(rotation_scan([polarimeter], rotation, 0, 180, 19))",
        "measure and fit the sample",
    )
    last = ('lab.refit(free=["absorption"])', "fit the last run again")
    if has_generator:
        measure = ("RE(count([polarimeter]))", "measure the Mueller matrix")
        last = ("lab.store.runs()", "list the runs")
    if "incidence" in has and lab.config.geometry.reflection:
        measure = ("RE(incidence_scan([polarimeter], incidence, 50, 75, 6))", "measure the sample")
    steps = [measure, ('lab.last_result.plot().save("result.pdf")', "save the result's figure")]
    if "holder" in has and _takes_calibration(lab) and not lab.calibration():
        motor = None if has_generator else "rotation"
        return [(f"RE(calibration_scan([polarimeter], {motor}, holder))", "calibrate"), *steps]
    return [*steps, last]
