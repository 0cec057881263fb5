"""Stepping in between a plan and its RunEngine."""

from collections.abc import Callable
from typing import Any

from bluesky.utils import Msg, MsgGenerator


def intercepted(
    plan: MsgGenerator[Any], handle: Callable[[Msg], MsgGenerator[Any]]
) -> MsgGenerator[Any]:
    """The plan with `handle(message)` in place of each message. The plan gets its reply or error.

    Bluesky's `plan_mutator` would do, but it keeps every message in memory to the plan's end.
    """
    reply, error = None, None
    while True:
        try:
            message = plan.send(reply) if error is None else plan.throw(error)
        except StopIteration as end:
            return end.value
        error = None
        try:
            reply = yield from handle(message)
        except GeneratorExit:
            plan.close()
            raise
        except BaseException as raised:
            error = raised
