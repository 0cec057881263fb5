"""A RunEngine of our own, with a catalog, to which the instrument is attached."""

import inspect
import os
import platform
from collections.abc import Mapping
from contextlib import ExitStack
from functools import cache
from importlib.metadata import version
from typing import Any

from bluesky import RunEngine
from bluesky import plan_stubs as bps
from bluesky import plans as bp

from ..callbacks import Displays
from ..catalog import Store, clean_metadata
from ..config import ConfigSource, load_config
from ._attach import Attachment, open_parts
from ._engine import DrawingTask, end_loop_with, pause_at_once
from ._instrument import Instrument
from ._worker import is_queued

_PAUSED = """
The scan is paused, and the stages have stopped. Type one of:
  RE.resume()   go on, measuring the last point again
  RE.abort()    end the run, and keep its points
In a notebook, write lab.RE for RE.
"""


def open_session(
    config: ConfigSource = None,
    catalog: str | os.PathLike[str] | None = None,
    *,
    devices: Mapping[str, Any] | None = None,
    emulate: bool = False,
    unattended: bool = False,
    index: bool = True,
    analyse: bool = True,
) -> "Session":
    """Connect to the instrument and open its catalog. Nothing moves.

    Parameters
    ----------
    config
        A TOML file, or a mapping like one. Without it, the paper's instrument is simulated.
    catalog
        A folder or a Tiled server's URL. By default the configuration's.
    devices
        Ophyd or ophyd-async devices by name. One given as `rotation`, `x`, `y` or `incidence`
        takes that role.
    emulate
        Run the real drivers against emulated instruments.
    unattended
        Refuse whatever would wait for a person.
    index
        It has no effect, since the databroker catalog is served straight from the journals.
    analyse
        Analyse each scan that allows it, such as a rotation scan or a `calibration_scan`, and add
        the stream `result` to its run.

    Returns
    -------
    Session
        The RunEngine, devices, plans and catalog. Close it, or use it in a `with` block.

    Examples
    --------
    >>> import tempfile
    >>> with tempfile.TemporaryDirectory() as folder, open_session(None, folder) as lab:
    ...     list(lab.devices)
    ['polarimeter', 'chopper', 'digitizer', 'rotation', 'x', 'y', 'holder']
    """
    settings = load_config(config)
    with ExitStack() as closers:
        parts = open_parts(
            closers,
            settings,
            settings.catalog.resolved_location() if catalog is None else catalog,
            emulate=emulate,
            unattended=unattended,
            devices=devices,
        )
        session = Session(*parts, analyse=analyse)
        session.closers.enter_context(closers.pop_all())
    return session


class Session(Attachment):
    """An instrument with its own RunEngine and catalog. It is made by `open_session`.

    The start document of each run also has the sample, the calibration, the configuration and
    what is simulated at its top level.
    """

    owns_engine = True
    store: Store

    def __init__(
        self, instrument: Instrument, store: Store, displays: Displays, *, analyse: bool = False
    ) -> None:
        engine = RunEngine(
            {"versions": dict(_versions())},
            loop=instrument.loop,
            context_managers=[pause_at_once],
            md_validator=clean_metadata,
            md_normalizer=clean_metadata,
            scan_id_source=lambda md: store.next_scan_id(),
            during_task=DrawingTask(displays),
        )
        engine.pause_msg = _PAUSED
        if instrument.loop is None:
            end_loop_with(engine)
        super().__init__(engine, instrument, store, displays, analyse=analyse)
        if is_queued():
            stock = {name: plan for name, plan in _stock_plans() if name not in self.devices}
            self.plans = stock | self.plans

    def close(self) -> None:
        """End a paused run, stop the wheel and disconnect."""
        try:
            if self.RE.state == "paused":
                self.RE.abort("the session was closed")
        finally:
            super().close()


def _stock_plans() -> list[tuple[str, Any]]:
    """Bluesky's plans, less their old names and those that need a person or a Python object."""
    left_out = ("_", "relative_", "tweak", "scan_nd", "ramp_plan")
    return [
        (name, plan)
        for name, plan in inspect.getmembers(bp, inspect.isgeneratorfunction)
        if not name.startswith(left_out)
    ] + [(name, getattr(bps, name)) for name in ("mv", "mvr", "sleep")]


@cache
def _versions() -> dict[str, str]:
    names = ("thzpol_ophyd", "databroker", "tiled", "numpy", "scipy", "numba")
    return {"python": platform.python_version(), **{name: version(name) for name in names}}
