"""A catalog on a Tiled server, with a folder on this machine in front of it."""

import hashlib
import re
from collections.abc import Callable, Iterator
from itertools import chain
from pathlib import Path
from typing import Any, Unpack

from .._util.atomic import write_atomically
from ..config import data_dir
from ..errors import InputError
from ..keys import resumed_uid
from ._store import Store
from .journal import UID, Annotations, Folder, append_entries, logger, stored_lines
from .listing import (
    Filters,
    ResultRow,
    RunDescription,
    RunSummary,
    conditions,
    passing,
    passing_results,
)
from .tiled import Sender, Server, Unreachable, thawed

# Runs from several machines may arrive out of order.
_RECENT_RUNS = 20


class RemoteStore(Store):
    """Runs are journalled here and then sent. Those of other machines are fetched when named."""

    def __init__(self, location: str) -> None:
        self._server = Server.parse(location)
        try:
            self._server.probe()
        except Unreachable as error:
            logger.warning("%s, so runs are kept on this computer until it can be used.", error)
        name = re.sub(r"\W+", "-", self._server.url.partition("://")[2])[:40]
        digest = hashlib.sha256(self._server.url.encode()).hexdigest()[:8]
        super().__init__(Folder(data_dir() / "servers" / f"{name}-{digest}"), index=True)
        self._tiled = self._sender = Sender(self._folder, self._server)

    @property
    def location(self) -> str:
        return self._server.url

    def runs(self, *, limit: int | None = None, **filters: Unpack[Filters]) -> list[RunSummary]:
        here = super().runs(limit=limit, **filters)
        there = self._there(passing, limit, filters)
        merged = {
            run.uid: run for run in (*here, *there, *(run for run in here if not run.exit_status))
        }
        return sorted(merged.values(), key=lambda run: -run.time)[:limit]

    def summary(self, run: str | int) -> RunSummary:
        text = str(run).strip()
        if text == "last" and (newest := self.runs(limit=1)):
            text = newest[0].uid
        try:
            return super().summary(text)
        except InputError:
            self._fetch(text)
        return super().summary(text)

    def write_profile(self, name: str) -> Path:
        raise InputError(
            f"Tiled has its own command for a server: tiled profile create {self.location}"
        )

    def _result_rows(self, limit: int | None, filters: Filters) -> list[ResultRow]:
        here = super()._result_rows(limit, filters)
        there = self._there(passing_results, limit, filters)
        # A run of a host's has its result only in its stream, which only a journal here tells.
        analysed = (row for row in there if row.result)
        merged = {row.run["uid"]: row for row in (*there, *here, *analysed)}
        return sorted(merged.values(), key=lambda row: -row.run["time"])[:limit]

    def _there(self, search: Callable[..., Any], limit: int | None, filters: Filters) -> Any:
        try:
            self._sender.send_all()
            return search(self._described(self._newest_first()), conditions(filters), limit)
        except Unreachable as error:
            logger.warning("%s, so these are only the runs on this computer.", error)
            return []

    def _highest_scan_id(self) -> int:
        try:
            recent = self._newest_first().values()[:_RECENT_RUNS]
            ids = [run.metadata["start"].get("scan_id") for run in recent]
        except Exception as error:
            logger.info("the server's scan ids are not known: %s", error)
            ids = []
        return max([super()._highest_scan_id(), *(each for each in ids if type(each) is int)])

    def _newest_first(self) -> Any:
        return self._sender.client().sort(("start.time", -1))

    def _described(self, found: Any) -> Iterator[RunDescription]:
        for run in found.values():
            held = thawed(run.metadata)
            if "start" in held:
                stop = held.get("stop") or None
                added = Annotations.from_entries(Annotations.entries_in_stop(stop) if stop else ())
                num_points = ((stop or {}).get("num_events") or {}).get("primary", 0)
                yield RunDescription(held["start"], stop, added, num_points)

    def _fetch(self, text: str) -> None:
        """Copy the finished runs that `text` may name, with all the parts of their rasters."""
        client = self._sender.client()
        from tiled.queries import Eq, Like

        found = []
        if re.fullmatch(r"[0-9]{1,15}", text):
            found = list(client.search(Eq("start.scan_id", int(text))).values()[:_RECENT_RUNS])
        if not found and UID.fullmatch(text):
            found = list(client.search(Like("start.uid", f"{text}%")).values()[:_RECENT_RUNS])
        for run in found:
            first = resumed_uid(run.metadata["start"]) or run.metadata["start"]["uid"]
            for key in ("start.uid", "start.resumes"):
                for part in client.search(Eq(key, first)).values():
                    self._copy(part)

    def _copy(self, run: Any) -> None:
        held = thawed(run.metadata)
        uid, stop = held["start"]["uid"], held.get("stop")
        if not stop or not UID.fullmatch(uid) or self._folder.journal(uid).exists():
            return
        body = (pair for pair in run.documents() if pair[0] not in ("start", "stop"))
        lines = stored_lines(
            self._folder, chain([("start", held["start"])], body, [("stop", stop)])
        )
        with self._folder.guard("send"):
            write_atomically(self._folder.journal(uid), lines)
            if entries := Annotations.entries_in_stop(stop):
                append_entries(self._folder, uid, entries)
            self._sender.mark_sent(uid)
        self._listing.refresh(uid)
