"""The pieces from which the plans are put together, for plans of your own too."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any

from bluesky import plan_stubs as bps
from bluesky import preprocessors as bpp
from bluesky.protocols import Movable, Readable
from bluesky.utils import Msg, MsgGenerator, all_safe_rewind, separate_devices, short_uid

from thzpol_ophyd.catalog import clean_metadata
from thzpol_ophyd.devices.core import position_key
from thzpol_ophyd.keys import REFERENCE_STREAM

from ._arguments import axis_positions, check_detectors, check_positions, check_unit
from ._duration import say_duration, scan_duration

__all__ = [
    "axis_positions",
    "check_detectors",
    "check_positions",
    "check_unit",
    "measure_at",
    "mount",
    "restoring",
    "say_duration",
    "scan_duration",
    "scan_metadata",
    "staged_run",
    "take_reference",
    "with_part",
]

Metadata = dict[str, Any]
PerStep = Callable[..., MsgGenerator[None]]


def scan_metadata(
    plan_name: str,
    detectors: Sequence[Any],
    axes: Mapping[str, Any],
    num_points: int | None,
    plan_args: Metadata,
) -> Metadata:
    """What Bluesky's own plans record, and `axes`, which gives the motor of each axis by name."""
    names = [motor.name for motor in axes.values()]
    counts = {"num_points": num_points, "num_intervals": num_points - 1} if num_points else {}
    return {
        "plan_name": plan_name,
        "plan_args": {"detectors": [detector.name for detector in detectors], **plan_args},
        "detectors": [detector.name for detector in detectors],
        "motors": names,
        "axes": dict(zip(axes, names, strict=True)),
        "hints": {"dimensions": [([position_key(motor)], "primary") for motor in axes.values()]},
        **counts,
    }


def staged_run(
    devices: Sequence[Any], body: MsgGenerator[Any], ours: Metadata, md: Metadata | None
) -> MsgGenerator[str]:
    """One run with its devices staged. The caller's `md` wins. Returns the run's uid."""
    return (yield from bpp.stage_wrapper(bpp.run_wrapper(body, md={**ours, **(md or {})}), devices))  # type: ignore[no-any-return]


def measure_at(
    detectors: Sequence[Readable[Any]], step: Mapping[Any, float], per_step: PerStep | None = None
) -> MsgGenerator[None]:
    """Move each motor of `step` to its position, and save one point."""
    # Every motor is sent to its place at every point, in case it was moved during a pause.
    if per_step is not None or not all_safe_rewind(detectors):
        yield from (per_step or bps.one_nd_step)(detectors, step, dict.fromkeys(step))
        yield Msg("checkpoint")
        return
    # These are the messages of `one_nd_step`, whose stubs each record the call stack. That would
    # add a third to the cost of a point.
    moving, measuring = short_uid("set"), short_uid("trigger")
    yield Msg("checkpoint")
    for motor, position in step.items():
        yield Msg("set", motor, position, group=moving)
    yield Msg("wait", None, group=moving)
    devices = separate_devices([*detectors, *step])
    for device in devices:
        if device not in step and hasattr(device, "trigger"):
            yield Msg("trigger", device, group=measuring)
    yield Msg("wait", None, group=measuring)
    yield Msg("create", None, name="primary")
    try:
        yield Msg("read", *devices)
    except Exception:
        yield Msg("drop")
        raise
    yield Msg("save")
    yield Msg("checkpoint")


def mount(holder: Movable[Any], part: str) -> MsgGenerator[None]:
    """Put "sample", "polarizer" or "nothing" into the beam."""
    yield from bps.checkpoint()
    yield from bps.mv(holder, part)
    yield from bps.checkpoint()


def with_part(
    holder: Any, part: str, body: MsgGenerator[Any], md: Metadata | None = None
) -> MsgGenerator[Any]:
    """Run `body` with `part` in the beam, then put back what was there.

    If `body` opens a run, give its `md`, which is then checked before the holder moves.
    """
    yield from check_positions(holder, [part])
    clean_metadata(md or {})
    before = yield from bps.rd(holder, default_value="sample")

    def mounted() -> MsgGenerator[Any]:
        yield from mount(holder, part)
        return (yield from body)

    restored = "sample" if before == "unknown" else before
    return (yield from bpp.finalize_wrapper(mounted(), mount(holder, restored)))


def restoring(signals: Sequence[Any], body: MsgGenerator[Any]) -> MsgGenerator[Any]:
    """Run `body`, then put the settings back, in their order."""
    before = [signal.get() for signal in signals]

    def restore() -> MsgGenerator[None]:
        for signal, value in zip(signals, before, strict=True):
            yield from bps.mv(signal, value)

    return (yield from bpp.finalize_wrapper(body, restore()))


def take_reference(detectors: Sequence[Any], holder: Movable[Any]) -> MsgGenerator[None]:
    """Read the empty beam into the reference stream, without raw records."""
    switches = [detector.save_raw for detector in detectors if hasattr(detector, "save_raw")]

    def read() -> MsgGenerator[None]:
        for switch in switches:
            yield from bps.mv(switch, False)
        yield from bps.trigger_and_read(detectors, name=REFERENCE_STREAM)

    yield from with_part(holder, "nothing", restoring(switches, read()))
