"""Bringing the polarimeter to a RunEngine that someone else has made."""

import logging
import os
from collections.abc import Callable, Mapping
from contextlib import ExitStack, suppress
from pathlib import Path
from typing import TYPE_CHECKING, Any, Self

from bluesky import RunEngine
from bluesky.suspenders import SuspendBoolLow

from .. import keys
from ..callbacks import Displays, StokesCallback, StokesDisplay
from ..catalog import Store, open_store
from ..config import Config, ConfigSource, data_dir, load_config
from ..dataset import is_series
from ..errors import InputError
from ._analysis import AutomaticAnalysis
from ._baseline import BaselineRecorder
from ._calibrations import Calibrations
from ._engine import HostDrawing
from ._instrument import Instrument
from ._log import log_run, logging_to
from ._outcome import CALIBRATING_PLANS
from ._plugins import build_displays, find_plans
from ._provenance import Provenance, StartDocuments

if TYPE_CHECKING:
    from ..analysis import Calibration, Fit, Series

_LOG = logging.getLogger(__name__)


def attach(
    RE: RunEngine,
    config: ConfigSource = None,
    catalog: str | os.PathLike[str] | None = None,
    *,
    devices: Mapping[str, Any] | None = None,
    name: str = "polarimeter",
    raw_dir: str | os.PathLike[str] | None = None,
    emulate: bool = False,
    unattended: bool = False,
    analyse: bool = True,
) -> "Attachment":
    """Connect to the instrument, and bring it to an existing RunEngine. Nothing moves.

    Runs gain one start key, `thzpol`. The RunEngine's own metadata, scan ids, baseline and
    writers stay as they are.

    Parameters
    ----------
    RE
        The RunEngine.
    config
        A TOML file, or a mapping like one. Without it, the paper's instrument is simulated.
    catalog
        A folder or a Tiled server's URL in which to keep the runs too. Without it, none is kept.
    devices
        Ophyd or ophyd-async devices by name. One given as `rotation`, `x`, `y` or `incidence`
        takes that role.
    name
        The polarimeter's name in runs. A second polarimeter needs another.
    raw_dir
        The folder for raw records and camera frames, which your own writer's server must be able
        to read. By default it is the catalog's, or else `raw` in the user's data folder.
    emulate
        Run the real drivers against emulated instruments.
    unattended
        Refuse whatever would wait for a person.
    analyse
        Analyse each scan that allows it, such as a rotation scan or a `calibration_scan`, and add
        the stream `result` to its run.

    Returns
    -------
    Attachment
        The devices and plans. Its `close` takes everything off the RunEngine again.

    Examples
    --------
    >>> from bluesky import RunEngine
    >>> from ophyd.sim import SynAxis
    >>> with attach(RunEngine(), devices={"rotation": SynAxis(name="theta")}) as lab:
    ...     lab.devices["polarimeter"].readout.roles["rotation"]
    'theta'
    """
    if not isinstance(RE, RunEngine):
        raise InputError(f"attach takes a RunEngine first, not a {type(RE).__name__}")
    with ExitStack() as closers:
        parts = open_parts(
            closers,
            load_config(config),
            catalog,
            raw_dir=raw_dir,
            emulate=emulate,
            unattended=unattended,
            name=name,
            devices=devices,
        )
        lab = Attachment(RE, *parts, analyse=analyse)
        lab.closers.enter_context(closers.pop_all())
    return lab


def open_parts(
    closers: ExitStack,
    config: Config,
    catalog: str | os.PathLike[str] | None,
    *,
    raw_dir: str | os.PathLike[str] | None = None,
    **instrument_options: Any,
) -> tuple[Instrument, Any, Displays]:
    """Open the instrument, the store (None without `catalog`) and the displays in `closers`."""
    displays = build_displays(config)
    closers.callback(displays.close)
    store = None
    if catalog is not None:
        store = closers.enter_context(open_store(catalog))
        closers.enter_context(logging_to(store.folder / "logs"))
    folder = Path(raw_dir or (store.raw_dir if store else data_dir() / "raw"))
    instrument = Instrument(config, raw_dir=folder.expanduser().resolve(), **instrument_options)
    return closers.enter_context(instrument), store, displays


class _DevicesByName(dict[str, Any]):
    """Devices by their names in the configuration. A device's own name finds it too."""

    def __missing__(self, name: str) -> Any:
        for device in self.values():
            if device.name == name:
                return device
        raise KeyError(name)


class Attachment:
    """An instrument attached to a RunEngine. It is made by `attach`.

    Attributes
    ----------
    RE
        The RunEngine.
    devices, plans, callbacks
        Dictionaries by name.
    analysis
        The automatic analysis. It works while it is among the `callbacks`.
    store
        The catalog folder in which runs are kept, or None.
    closers
        What is closed with it, after it has left the RunEngine.
    """

    # Whether the RunEngine is our own, so that the start document's top level is ours too.
    owns_engine = False

    def __init__(
        self,
        RE: RunEngine,
        instrument: Instrument,
        store: Store | None,
        displays: Displays,
        *,
        analyse: bool = True,
    ) -> None:
        StartDocuments.of(RE).require_free(instrument.name)
        instrument.loop = instrument.loop or RE.loop
        self.RE = RE
        self.config = instrument.config
        self.store = store
        self.closers = ExitStack()
        self._instrument = instrument
        self.devices = _DevicesByName({name: instrument.device(name) for name in instrument.names})
        self.plans = find_plans(self.config, self)
        self.callbacks = displays.callbacks
        if mixture := instrument.mixture_warning():
            _LOG.warning("%s", mixture)
        with ExitStack() as undo:
            self._calibrations = self._find_calibrations(undo)
            self._provenance = Provenance(
                instrument, self._calibrations, owns_start=self.owns_engine, is_analysed=analyse
            )
            # A calibration that is named but unusable should not wait for the first scan.
            self.calibration()
            self.analysis = AutomaticAnalysis(RE, instrument.name, store, self._adopt)
            if analyse:
                self.callbacks["analysis"] = self.analysis
            self._install(displays, undo)
            self._undo = undo.pop_all()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def __repr__(self) -> str:
        kept = f"runs in {self.store.location}" if self.store else "no catalog"
        return f"<{type(self).__name__}: {', '.join(self.devices)}; {kept}>"

    @property
    def instrument(self) -> Instrument:
        return self._instrument

    @property
    def catalog(self) -> Any:
        """The databroker catalog."""
        return self.require_store().catalog

    @property
    def simulated(self) -> bool:
        """Whether any device is simulated."""
        return bool(self._provenance.origin["simulated"])

    @property
    def last_result(self) -> Any:
        """What the automatic analysis made of the last scan: a fit, series or calibration."""
        return self.analysis.result

    def refit(self, run: str | int = "last", **options: Any) -> "Fit | Series":
        """Fit a run again, and keep the result with it and as `last_result`.

        Parameters
        ----------
        run
            A scan id, or a uid or its start. By default it is the newest run.
        **options
            Those of `analysis.fit_birefringence`, such as `thickness_mm` or `model`. The options of
            the run's earlier fit hold again, unless `fresh` is true.

        Returns
        -------
        Fit or Series
            The fit, or for a scan with a further axis a fit for each of its values.

        Examples
        --------
        >>> import tempfile
        >>> from thzpol_ophyd import open_session
        >>> quiet = {"simulation": {"ideal": True}, "callbacks": {"table": False}}
        >>> runs = tempfile.TemporaryDirectory()
        >>> with runs, open_session(quiet, runs.name, analyse=False) as lab:
        ...     polarimeter, rotation = lab.device("polarimeter"), lab.device("rotation")
        ...     _ = lab.RE(lab.plans["rotation_scan"]([polarimeter], rotation, 0, 90, 7))
        ...     round(lab.refit(thickness_mm=0.5, echoes=False, bandwidth=0).delta_n, 3)
        0.094
        """
        store, name = self.require_store(), self._instrument.name
        uid = store.find(run)
        if (plan := store.summary(uid).plan) in CALIBRATING_PLANS:
            raise InputError(f"the run {run!r} is a {plan}, and has no sample to fit")
        calibration = options.pop("calibration", "recorded")
        scan = store.read(uid, calibration=calibration, polarimeter=name)
        fit = store.fit_series if is_series(scan) else store.fit
        self.analysis.result = result = fit(uid, scan=scan, polarimeter=name, **options)
        return result

    def require_store(self) -> Store:
        """As `store`, with an error that says why there is none."""
        if self.store is None:
            raise InputError("this needs the runs to be kept: give attach a catalog")
        return self.store

    def device(self, name: str) -> Any:
        """As `devices[name]`, with an error that says why it is missing."""
        return self._instrument.device(name)

    def calibration(self) -> "Calibration | None":
        """The one that the next run will use."""
        return self._provenance.calibration()

    def check_same_instrument(
        self, start: Mapping[str, Any], name: str, md: Mapping[str, Any] | None = None
    ) -> None:
        """Refuse to add to a run that another set-up began, or that is of another sample.

        Parameters
        ----------
        start, name
            The run's start document, and what to call it in an error.
        md
            The metadata of the part to be added. Its `sample` says what is mounted now.
        """
        then = keys.attached_entries(start).get(self._instrument.name, start)
        configured_then, configured = (
            then.get("configuration", {}),
            self._provenance.configuration(),
        )
        for key in ("simulated", "bench"):
            if then.get(key) != (now := self._provenance.origin[key]):
                raise InputError(
                    f"{name} has {key} = {then.get(key)}, and this set-up {now}: "
                    "use the configuration that made it"
                )
        if not _agree(configured_then.get("wheel"), configured["wheel"]):
            raise InputError(f"{name} was made with another wheel: use its configuration")
        given = {**self.RE.md, **(md or {})}
        if not _agree(then.get("geometry", {}), geometry := self._provenance.geometry(given)):
            raise InputError(
                f"{name} has the geometry {then['geometry']}, and this set-up {geometry}: set it "
                "up as it was, and state that under [geometry] or as the metadata `geometry`"
            )
        sample, _ = self._provenance.sample(given, self.RE.md)
        is_unchanged = "sample" not in given and configured_then.get("sample") == sample
        if not is_unchanged and not _agree(_as_table(then.get("sample")), _as_table(sample)):
            raise InputError(
                f"{name} is of the sample {then.get('sample')}, and this set-up has {sample}: "
                "mount that one, and name it in the configuration or as the metadata `sample`"
            )

    def close(self) -> None:
        """Leave the RunEngine as it was found, stop the wheel and disconnect."""
        with self.closers:
            self._undo.close()

    def _find_calibrations(self, undo: ExitStack) -> Calibrations | None:
        if "polarimeter" not in self.devices:
            return None
        store, wanted = self.store, self.config.calibration
        if store is None and not wanted.file and wanted.use != "none":
            # The configured catalog is only read, and only if it is a folder that is there.
            folder = Path(self.config.catalog.resolved_location())
            if any(folder.glob("calibrations/*.json")):
                store = undo.enter_context(open_store(folder))
        readout = self.devices["polarimeter"].readout
        # A polarimeter that the user made outlives this attachment, and must be left as it was.
        for key in ("calibration", "simulated", "bench", "roles"):
            undo.callback(setattr, readout, key, getattr(readout, key))
        calibrations = Calibrations(wanted, readout, store)
        if readout.calibration is not None:
            calibrations.keep_in_memory(readout.calibration)
        return calibrations

    def _adopt(self, calibration: "Calibration") -> None:
        if self._calibrations is not None:
            self._calibrations.keep_in_memory(None if self.store else calibration)
        self.calibration()

    def _install(self, displays: Displays, undo: ExitStack) -> None:
        engine = self.RE
        StartDocuments.of(engine).add(self._provenance)
        undo.callback(lambda: StartDocuments.of(engine).remove(self._provenance))

        def keep_normalizer(plan: Any) -> Any:
            # A later start-up file of the host's may have set its own.
            StartDocuments.of(engine)
            return plan

        _append(engine, "preprocessors", keep_normalizer, undo)
        baseline = BaselineRecorder(self._instrument, self._provenance)
        _append(engine, "preprocessors", baseline, undo)
        # Around the baseline, whose last reading the analysis needs.
        _append(engine, "preprocessors", self.analysis.preprocess, undo)
        # The journal first: no display shows what is not on disk.
        callbacks: list[Callable[..., Any]] = [self.store.writer, log_run] if self.store else []
        callbacks += [self._provenance, displays]
        if not self.owns_engine:
            drawing = HostDrawing(displays)
            callbacks.append(drawing)
            _append(engine, "context_managers", drawing.around_plan, undo)
        for callback in callbacks:
            undo.callback(engine.unsubscribe, engine.subscribe(callback))
        undo.callback(engine.unsubscribe, engine.subscribe(baseline.note_descriptor, "descriptor"))
        undo.callback(StokesCallback(engine).close)
        for display in self.callbacks.values() if not self.owns_engine else ():
            if isinstance(display, StokesDisplay):
                display.polarimeter = self._instrument.name
        wanted = self.config.suspenders
        for name, is_on in (("source_on", wanted.source_min_v), ("wheel_locked", wanted.wheel)):
            if is_on:
                if (signal := getattr(self.device("polarimeter"), name, None)) is None:
                    raise InputError("[suspenders] can watch only a polarimeter with a wheel")
                engine.install_suspender(suspender := SuspendBoolLow(signal, sleep=wanted.settle_s))
                undo.callback(engine.remove_suspender, suspender)


def _append(engine: RunEngine, attribute: str, item: Any, undo: ExitStack) -> None:
    """Add to one of the RunEngine's lists, which the host may replace in the meantime."""

    def remove() -> None:
        with suppress(ValueError):
            getattr(engine, attribute).remove(item)

    if not isinstance(getattr(engine, attribute), list):
        setattr(engine, attribute, list(getattr(engine, attribute)))
    getattr(engine, attribute).append(item)
    undo.callback(remove)


def _as_table(sample: Any) -> Mapping[str, Any]:
    return sample if isinstance(sample, Mapping) else {"name": sample}


def _agree(first: Any, second: Any) -> bool:
    """Whether two records are the same in every key that both have."""
    if isinstance(first, Mapping) and isinstance(second, Mapping):
        return all(_agree(first[key], second[key]) for key in first.keys() & second.keys())
    if isinstance(first, list) and isinstance(second, list) and len(first) == len(second):
        return all(map(_agree, first, second))
    return bool(first == second)
