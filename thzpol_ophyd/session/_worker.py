"""The queue server's worker, if this process is one."""

import contextlib
import multiprocessing
import sys
from collections.abc import Sequence
from functools import cache
from typing import Any


def is_queued() -> bool:
    queue = sys.modules.get("bluesky_queueserver")
    return bool(queue and queue.is_re_worker_active())


def tell_the_queue(uid: str, problems: Sequence[str]) -> None:
    """Show what went wrong with a run's analysis in the `msg` of its item's result."""
    if problems and is_queued():
        _waiting_messages()[uid] = " ".join(problems)


@cache
def _waiting_messages() -> dict[str, str]:
    """The messages by run, which from now on are added to the worker's reports.

    A plan can give a message only by failing. That would stop the queue for a scan that can be
    fitted again later, and then measure it anew.
    """
    worker: Any = multiprocessing.current_process()
    messages: dict[str, str] = {}

    def report_with_messages() -> Any:
        report = plain_report()
        if report and report["plan_state"] != "paused":
            texts = [messages.pop(uid, "") for uid in report["uids"]]
            new = [text for text in texts if text not in report["err_msg"]]
            report["err_msg"] = "\n".join(filter(None, [report["err_msg"], *new]))
        return report

    # In a release that has changed these, the warning in the console has to do.
    with contextlib.suppress(AttributeError):
        plain_report = worker._request_plan_report_handler  # noqa: SLF001
        worker._comm_to_manager.add_method(report_with_messages, "request_plan_report")  # noqa: SLF001
    return messages
