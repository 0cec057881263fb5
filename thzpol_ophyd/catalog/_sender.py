"""Sends a folder's finished runs to a Tiled server, now or whenever it is next there."""

import contextlib
import json
import os
import threading
from dataclasses import dataclass, field
from typing import Any, Self
from urllib.parse import parse_qs, urlsplit

from ..errors import CatalogError, InputError
from ._annotations import Annotations, read_entries
from ._folder import Folder, logger, size_of, write_atomically
from ._indexer import Replay, import_shared, import_tiled, with_annotations
from ._journal import Document, Journal
from ._listing import Listing, Sizes

_PROBE_TIMEOUT_S = 3.0
_RETRY_S = 10.0
_FINISH_TIMEOUT_S = 120.0


class Unreachable(CatalogError):
    pass


@dataclass(frozen=True)
class Server:
    """`url` never holds the key, so it may be shown and logged."""

    url: str
    api_key: str | None = field(repr=False)

    @classmethod
    def parse(cls, location: str) -> Self:
        try:
            parts = urlsplit(location.strip())
            host, _ = parts.hostname, parts.port
        except ValueError:
            host = None
        if not host or parts.username or parts.password:
            raise InputError(
                "a catalog's URL is like http://127.0.0.1:8000, with its key in TILED_API_KEY"
            )
        key = parse_qs(parts.query).get("api_key", [os.environ.get("TILED_API_KEY")])[0]
        return cls(f"{parts.scheme.lower()}://{parts.netloc}{parts.path.rstrip('/')}", key)

    def probe(self) -> None:
        """Tiled's own client would go on trying for half a minute."""
        import httpx

        node = self.url if "/api/" in self.url else f"{self.url}/api/v1/metadata/"
        headers = {"Authorization": f"Apikey {self.api_key}"} if self.api_key else {}
        try:
            status = httpx.get(node, headers=headers, timeout=_PROBE_TIMEOUT_S).status_code
        except (httpx.HTTPError, UnicodeError) as error:
            raise Unreachable(f"{self.url} does not answer ({type(error).__name__})") from None
        if status in (401, 403):
            raise InputError(f"{self.url} refuses the key: set TILED_API_KEY to its API key")
        if status >= 500:
            raise Unreachable(f"{self.url} answers with error {status}")
        if status >= 400:
            raise InputError(f"{self.url} is no Tiled catalog (it answers {status})")


class Sender:
    """Stands in for the `Indexer`. A note in `sent/` says how much of each run the server has."""

    def __init__(self, folder: Folder, server: Server) -> None:
        self._folder = folder
        self._server = server
        self._listing = Listing(folder)
        self._notes = folder.root / "sent"
        self._notes.mkdir(exist_ok=True)
        self._client: Any = None
        self._connecting = threading.Lock()
        self._thread: threading.Thread | None = None
        self._wake = threading.Event()
        self._tried = threading.Condition()
        self._asked = self._served = 0
        self._closing = False

    def client(self) -> Any:
        self._server.probe()
        import_tiled()
        from ._tiled import connect

        with self._connecting:
            if self._client is None:
                self._client = connect(self._server.url, self._server.api_key)
        return self._client

    def catalog(self) -> Any:
        client = self.client()
        from ._tiled import by_time

        self.send_all()
        return by_time(client)

    def unsent(self) -> list[str]:
        return [uid for uid, sizes in self._listing.finished().items() if self._sent(uid) != sizes]

    def send_all(self) -> None:
        for uid in self.unsent():
            self.client()
            self._try(uid)

    def rebuild(self) -> int:
        """Send again whatever the server lacks, as after its restore from a backup."""
        for note in self._notes.iterdir():
            note.unlink()
        self.send_all()
        if unsent := self.unsent():
            raise CatalogError(f"could not send these runs: {', '.join(unsent)}")
        return len(self._listing.finished())

    def warm_up(self) -> None:
        if self._thread is None:
            import_shared()
            self._thread = threading.Thread(target=self._work, name="thzpol-send", daemon=True)
            self._thread.start()

    def follow(self, uid: str) -> None:
        self.warm_up()

    def finish(self, uid: str) -> None:
        """Wait for one attempt to send the run."""
        self.warm_up()
        with self._tried:
            self._asked = turn = self._asked + 1
            self._wake.set()
            self._tried.wait_for(lambda: self._served >= turn, _FINISH_TIMEOUT_S)
        if self._sent(uid) != self._sizes(uid):
            logger.warning(
                "run %s is safe in %s, and goes to %s when that is back",
                *(uid[:8], self._folder.root, self._server.url),
            )

    update = finish

    def release(self) -> None:
        self._closing = True
        self._wake.set()
        if self._thread:
            self._thread.join(_FINISH_TIMEOUT_S)
        if self._client is not None:
            self._client.context.close()

    def mark_sent(self, uid: str, sizes: Sizes | None = None) -> None:
        write_atomically(self._notes / uid, [json.dumps(sizes or self._sizes(uid)).encode()])

    def _sizes(self, uid: str) -> Sizes:
        return size_of(self._folder.journal(uid)), size_of(self._folder.annotation_file(uid))

    def _sent(self, uid: str) -> tuple[int, ...] | None:
        with contextlib.suppress(FileNotFoundError, ValueError):
            return tuple(json.loads((self._notes / uid).read_bytes()))
        return None

    def _work(self) -> None:
        while not self._closing:
            self._wake.clear()
            turn = self._asked
            try:
                self.send_all()
            except Exception as error:
                logger.info("runs wait to be sent: %s", error)
            with self._tried:
                self._served = turn
                self._tried.notify_all()
            self._wake.wait(_RETRY_S)

    def _try(self, uid: str) -> None:
        try:
            with self._folder.guard("send", _FINISH_TIMEOUT_S):
                if (sizes := self._sizes(uid)) != self._sent(uid):
                    self._send(uid)
                    self.mark_sent(uid, sizes)
        except Exception as error:
            logger.info("run %s was not sent: %s: %.300s", uid, type(error).__name__, error)

    def _send(self, uid: str) -> None:
        from ._tiled import metadata_of, set_metadata

        journal = Journal(self._folder, uid)
        stop, entries = journal.stop(), read_entries(self._folder, uid)
        assert stop is not None
        held = metadata_of(self._client, uid)
        if held.get("stop"):
            # A finished run is never written twice, and keeps what others have added to it.
            added = Annotations.from_entries([*entries_in(held["stop"]), *entries])
            set_metadata(self._client, held["start"], with_annotations(held["stop"], added))
        else:
            # The server cannot read this machine's files, so raw arrays stay here.
            replay = Replay(self._folder, uid, self._client, with_raw=False)
            replay.finish(with_annotations(stop, Annotations.from_entries(entries)))


def entries_in(stop: Document) -> list[Document]:
    """The annotations that a server's stop document holds."""
    values = [
        *(("fit", fit) for fit in [stop.get("fit")] if isinstance(fit, dict)),
        *(("tag", str(tag)) for tag in stop.get("tags") or ()),
        *(("note", str(note)) for note in stop.get("notes") or ()),
    ]
    return [{"kind": kind, "time": stop["time"], "value": value} for kind, value in values]
