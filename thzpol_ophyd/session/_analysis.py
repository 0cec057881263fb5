"""Analysing each scan just before its run closes, so that the result is a stream of the run."""

import logging
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import partial
from typing import TYPE_CHECKING, Any

from bluesky.utils import Msg, MsgGenerator
from event_model import DocumentNames

from .. import keys
from ..callbacks.series import LiveSeries, is_series
from ..catalog import Store
from ..dataset import Recorder, scan_from_recordings, scan_streams
from ..errors import ThzpolError
from ._messages import intercepted
from ._outcome import CALIBRATING_PLANS, Outcome, is_analysed
from ._result_stream import result_documents
from ._worker import is_queued, tell_the_queue

if TYPE_CHECKING:
    from bluesky import RunEngine

    from ..analysis import Calibration

_LOG = logging.getLogger(__name__)

Document = dict[str, Any]


@dataclass
class _Run:
    """An open run. `kind` is what is to be made of it, which is known once it has a point."""

    start: Document
    recorder: Recorder | None
    kind: str | None = None
    streams: set[str] = field(default_factory=set)
    outcome: Outcome | None = None


class AutomaticAnalysis:
    """Analyses one polarimeter's scans. It is a callback, and `preprocess` is its other half.

    A scan over the angle, the incidence or both gives one fit, and a grid with another variable
    gives a series of fits. A sample at rest is fitted if its model has no axis. Where a scan has
    Mueller matrices, it gives those too. They go into the run's `result` stream. After the stop
    they are printed, and kept in the `store` if there is one.

    Attributes
    ----------
    result
        The last scan's fit, series or calibration. Where there is no fit, its Mueller matrix.
    held
        If this is a dictionary, each `Outcome` waits there under its run's uid, for a command to
        report it. Calibrations are then left to the command.
    thickness_advice, fit_options
        What to say if the thickness is not known, and the options of each fit.
    """

    def __init__(
        self,
        engine: "RunEngine",
        polarimeter: str,
        store: Store | None,
        on_calibration: Callable[["Calibration"], None],
    ) -> None:
        self.result: Any = None
        self.held: dict[str, Outcome] | None = None
        self.thickness_advice = "Call `lab.refit(thickness_mm=...)`." if store else "State it."
        self.fit_options: dict[str, Any] = {}
        self._engine = engine
        self._polarimeter = polarimeter
        self._store = store
        self._on_calibration = on_calibration
        self._series = LiveSeries()
        self._series.polarimeter = polarimeter
        self._runs: dict[str, _Run] = {}

    def __call__(self, name: str, document: Document) -> None:
        if name == "start":
            recorder = None if self._store else Recorder(document, scan_streams(document))
            self._runs[document["uid"]] = _Run(document, recorder)
        elif name == "descriptor" and (run := self._runs.get(document["run_start"])):
            run.streams.add(document.get("name", ""))
            if document.get("name") == "primary":
                self._note_primary(run, document)
        elif name == "stop" and (run := self._runs.pop(document["run_start"], None)):
            self._finish(run, document["exit_status"])
        for each in self._runs.values():
            if each.recorder:
                each.recorder(name, document)
        self._series(name, document)

    def preprocess(self, plan: MsgGenerator[Any]) -> MsgGenerator[Any]:
        """The plan, with the analysis before each `close_run`."""
        uids: dict[Any, str] = {}

        def handle(message: Msg) -> MsgGenerator[Any]:
            if message.command == "close_run" and (
                run := self._runs.get(uids.get(message.run, ""))
            ):
                return (yield from self._close(run, message))
            reply = yield message
            if message.command == "open_run":
                uids[message.run] = reply
            return reply

        return intercepted(plan, handle)

    def _close(self, run: _Run, message: Msg) -> MsgGenerator[Any]:
        # The engine gets no message before the `close_run`, so no pause or abort comes between.
        if outcome := self._analyse(run, message.kwargs.get("exit_status") or "success"):
            self._emit(run, outcome)
        reply = yield message
        if outcome and outcome.problems and run.kind == "calibration" and is_queued():
            # Nobody reads a warning at night, and later scans would use the old calibration.
            raise ThzpolError(" ".join(outcome.problems))
        return reply

    def _note_primary(self, run: _Run, descriptor: Document) -> None:
        run.kind = ""
        if device := keys.find_polarimeters(run.start, descriptor).get(self._polarimeter):
            axes = keys.find_axes(run.start, descriptor, self._polarimeter)
            if run.start.get("plan_name") in CALIBRATING_PLANS:
                run.kind = "calibration" if self.held is None else ""
            elif is_analysed(device.states, [axis.name for axis in axes], device.sample):
                run.kind = "series" if is_series(axes) else "sample"
        if run.kind:
            self.result = None
        if run.kind in ("", "series"):
            run.recorder = None

    def _analyse(self, run: _Run, exit_status: str) -> Outcome | None:
        """Once for each run, which no error here reaches. Only a series may have ended early."""
        if run.outcome or not run.kind or (exit_status != "success" and run.kind != "series"):
            return None
        outcome = run.outcome = Outcome(run.start["uid"], self._polarimeter)
        try:
            if run.kind == "series":
                outcome.attempt("fit", partial(self._series.take, outcome.uid))
            elif run.kind == "calibration":
                outcome.attempt("calibration", partial(self._calibrate, run, outcome))
            else:
                outcome.analyse(self._scan(run, outcome), self.thickness_advice, **self.fit_options)
        except BaseException as error:
            # A plugin's `SystemExit` would end the engine's thread, and leave the run open.
            outcome.fault = None if isinstance(error, ThzpolError) else error
            cause = f"{type(error).__name__}: {error}" if outcome.fault else error
            outcome.problems.append(f"The scan is kept, but its analysis failed: {cause}.")
        return outcome

    def _emit(self, run: _Run, outcome: Outcome) -> None:
        stream = keys.RESULT_STREAM
        # Another polarimeter, or the plan itself, may have taken the name.
        if stream in run.streams:
            stream += f"_{self._polarimeter}"
        try:
            for name, document in result_documents(run.start, stream, outcome):
                self._engine.emit_sync(DocumentNames[name], document)
        except Exception as error:
            outcome.problems.append(
                f"The scan is kept, but its stream `{stream}` may be missing "
                f"({type(error).__name__}: {error})."
            )

    def _finish(self, run: _Run, exit_status: str) -> None:
        # A scan that fails before its first point must not leave an earlier one's result either.
        may_be_ours = self._polarimeter in run.start.get("detectors", [self._polarimeter])
        if run.kind is None and exit_status != "success" and may_be_ours:
            self.result = None
        # The engine itself closes a run that its plan left open, and that gets no stream.
        self._analyse(run, exit_status)
        if not (outcome := run.outcome):
            return
        self.result = [None, *outcome.results.values()][-1]
        if self.held is not None:
            self.held[outcome.uid] = outcome
            return
        try:
            outcome.report(self._store)
            if "calibration" in outcome.results:
                self._on_calibration(self.result)
        except ThzpolError as error:
            outcome.problems.append(f"The scan is kept, but its result is not: {error}.")
            _LOG.warning("%s", outcome.problems[-1])
        finally:
            tell_the_queue(outcome.uid, outcome.problems)

    def _scan(self, run: _Run, outcome: Outcome, **options: Any) -> Any:
        from ..analysis import scan_calibration, with_stokes

        if self._store is not None:
            scan = self._store.read(outcome.uid, polarimeter=self._polarimeter, **options)
        else:
            assert run.recorder is not None
            scan = scan_from_recordings([run.recorder.recording()], self._polarimeter)
            scan = with_stokes(scan, scan_calibration(scan))
        outcome.said += scan.attrs["setup_warnings"]
        return scan

    def _calibrate(self, run: _Run, outcome: Outcome) -> "Calibration":
        from ..analysis import calibrate, calibrate_passbands

        if run.start["plan_name"] == "standards_scan":
            return calibrate_passbands(self._scan(run, outcome))
        return calibrate(self._scan(run, outcome, calibration=None))
