"""Readings of the instrument's state as each run opens and closes."""

import logging
from collections.abc import Mapping
from typing import Any

from bluesky import plan_stubs as bps
from bluesky import preprocessors as bpp
from bluesky.utils import Msg, MsgGenerator, RunEngineControlException

from ..devices import Baseline, ChopperDevice, HolderDevice, PolarimeterDevice, StageDevice
from ..keys import BASELINE_STREAM, USER_BASELINE_STREAM, own_baseline_stream
from ._instrument import Instrument
from ._messages import intercepted
from ._provenance import Provenance

_LOG = logging.getLogger(__name__)


class BaselineRecorder:
    """A preprocessor that records stages, holder, wheel and the configured ophyd devices.

    The stream is `baseline` only if the RunEngine is our own and the user records none. Otherwise
    it is `NAME_baseline`. Subscribe the recorder to descriptors too, so that it can tell.
    """

    def __init__(self, instrument: Instrument, provenance: Provenance) -> None:
        self._provenance = provenance
        self._rotation = instrument.roles.get("rotation")
        self._own_stream = own_baseline_stream(instrument.name)
        devices = {name: instrument.device(name) for name in instrument.names}
        foreign = [devices.pop(name) for name in instrument.foreign_names]
        signals = [signal for device in devices.values() for signal in _state_signals(device)]
        own = [Baseline(signals)] if signals else []
        self._readable = [*own, *map(_Unhinted, filter(_is_passive, foreign))]
        self._last_run_with_baseline = ""

    def note_descriptor(self, name: str, descriptor: Mapping[str, Any]) -> None:
        if descriptor.get("name") == BASELINE_STREAM:
            self._last_run_with_baseline = descriptor["run_start"]

    def __call__(self, plan: MsgGenerator[Any]) -> MsgGenerator[Any]:
        streams: dict[Any, tuple[str, list[Any]]] = {}
        just_opened: list[tuple[Any, str]] = []

        def handle(message: Msg) -> MsgGenerator[Any]:
            if just_opened:
                run, uid = just_opened.pop()
                stream = self._choose_stream(uid, message)
                streams[run] = stream, (yield from _read(self._readable, stream, run))
            if message.command == "open_run":
                yield from self._note_image_angle(message.kwargs)
                uid = yield message
                if self._readable and self._provenance.uses_instrument(message.kwargs):
                    just_opened.append((message.run, uid))
                return uid
            if message.command == "close_run" and message.run in streams:
                stream, readable = streams.pop(message.run)
                yield from _read(readable, stream, message.run, all_or_none=True)
            elif _opens_baseline(message) and streams.get(message.run, "_")[0] == BASELINE_STREAM:
                # The user's baseline came after ours had taken the name.
                message = message._replace(kwargs={**message.kwargs, "name": USER_BASELINE_STREAM})
            return (yield message)

        return intercepted(plan, handle)

    def _choose_stream(self, uid: str, next_message: Msg) -> str:
        is_taken = self._last_run_with_baseline == uid or _opens_baseline(next_message)
        return BASELINE_STREAM if self._provenance.owns_start and not is_taken else self._own_stream

    def _note_image_angle(self, md: Mapping[str, Any]) -> MsgGenerator[None]:
        """An image needs its orientation to be set beside another."""
        if self._rotation is not None and self._provenance.is_image(md):
            position = getattr(self._rotation, "setpoint", self._rotation)
            self._provenance.image_angle_deg = float((yield from bps.rd(position)))


class _Unhinted:
    """A device without its hints, so that Bluesky's stock plots leave the baseline alone."""

    parent = None

    def __init__(self, device: Any) -> None:
        self.name = device.name
        self.hints: dict[str, list[str]] = {"fields": []}
        self.read, self.describe = device.read, device.describe
        self.read_configuration = getattr(device, "read_configuration", dict)
        self.describe_configuration = getattr(device, "describe_configuration", dict)


def _opens_baseline(message: Msg) -> bool:
    is_opening = message.command in ("create", "declare_stream")
    return is_opening and message.kwargs.get("name") == BASELINE_STREAM


def _state_signals(device: Any) -> list[Any]:
    if isinstance(device, StageDevice):
        return [device.readback, device.homed, device.warnings]
    if isinstance(device, HolderDevice):
        return [device.part]
    return [device.measured_turns_per_s] if isinstance(device, ChopperDevice) else []


def _is_passive(device: Any) -> bool:
    """Whether it has a state to read without a trigger. A camera or a polarimeter has none."""
    return not hasattr(device, "collect_asset_docs") and not isinstance(device, PolarimeterDevice)


def _read(
    devices: list[Any], stream: str, run: Any, all_or_none: bool = False
) -> MsgGenerator[list[Any]]:
    """Save one event, and return the devices in it. A device that fails ends no run."""

    def one_event() -> MsgGenerator[list[Any]]:
        answered = []
        yield Msg("create", name=stream)
        for device in devices:
            try:
                yield Msg("read", device)
                answered.append(device)
            except Exception as error:
                if isinstance(error, RunEngineControlException):
                    yield Msg("drop")
                    raise
                _LOG.warning(
                    "The baseline has no reading of %s (%s). Check its connection.",
                    device.name,
                    error,
                )
        is_whole = len(answered) == len(devices)
        yield Msg("save" if answered and (is_whole or not all_or_none) else "drop")
        return answered

    reading = one_event() if run is None else bpp.set_run_key_wrapper(one_event(), run)
    return (yield from reading)
