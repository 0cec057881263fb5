"""Sending a folder's runs to a Tiled server: as they go on, or whenever it is next there."""

import contextlib
import json
import threading
import time
from collections.abc import Iterator
from importlib import import_module
from typing import TYPE_CHECKING, Any

from ..._util.atomic import write_atomically
from ...errors import CatalogError, InputError
from ..journal import Annotations, Folder, Journal, Sizes, logger, read_entries
from ..listing import Listing
from ._server import Server

if TYPE_CHECKING:
    from ._replay import Replay

_RETRY_S = 10.0
_FINISH_TIMEOUT_S = 120.0
# How often the points of a run that is going are sent.
_LIVE_INTERVAL_S = 2.0
# Each sending has a fixed cost, so they are spaced out to take at most this share of the time.
_MAX_LOAD = 0.1
# How long after a run's end another writer, such as a host's TiledWriter, has to finish its copy.
_OTHER_WRITER_TIMEOUT_S = 600.0
# Two threads that import the same packages can get them half made. So what the rest of the program
# also uses is imported before the thread starts, and Tiled by one thread at a time.
_SHARED_IMPORTS = ("pandas", "xarray", "dask.array", "h5py", "scipy.interpolate", "scipy.optimize")
_importing = threading.Lock()


class Sender:
    """The `TiledCatalog` of a server. A note in `sent/` says how much of each run it has.

    An unfinished run that the server has, and of which there is no note, is another writer's.
    """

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
        # The runs that this process is writing, each with what has been sent of it.
        self._followed: dict[str, Replay | None] = {}
        self._left_to_another: set[str] = set()
        self._refusals: dict[str, str] = {}

    def client(self) -> Any:
        self._server.probe()
        with _importing:
            import_module("._replay", __package__)
            from ._client import connect

        with self._connecting:
            if self._client is None:
                self._client = connect(self._server.url, self._server.api_key)
        return self._client

    def catalog(self) -> Any:
        client = self.client()
        from ._client import by_time

        self.send_all()
        return by_time(client)

    def unsent(self) -> list[str]:
        return [uid for uid, sizes in self._listing.finished().items() if self._sent(uid) != sizes]

    def send_all(self) -> None:
        for uid in self.unsent():
            with self._noting_refusal(uid):
                self.client()
            self._try(uid)

    def rebuild(self) -> None:
        """Send again whatever the server lacks, as after its restore from a backup."""
        for uid in self._listing.finished():
            self.mark_sent(uid, (0, 0))
        self.send_all()
        if unsent := self.unsent():
            causes = "".join(f". The server says: {each}" for each in {*self._refusals.values()})
            raise CatalogError(f"could not send these runs: {', '.join(unsent)}{causes}")

    def follow(self, uid: str) -> None:
        self._followed[uid] = None
        self._start_thread()
        self._wake.set()

    def update(self, uid: str) -> None:
        """Wait for one attempt to send the run. One that is still going is sent whole later."""
        if Journal(self._folder, uid).is_live():
            return
        self._start_thread()
        with self._tried:
            self._asked = turn = self._asked + 1
            self._wake.set()
            self._tried.wait_for(lambda: self._served >= turn, _FINISH_TIMEOUT_S)
        if self._sent(uid) != self._folder.sizes(uid) and uid not in self._left_to_another:
            url = self._server.url
            outlook = f"and goes to {url} when that is back"
            if refusal := self._refusals.get(uid):
                outlook = f"but {url} refuses it ({refusal}). It is offered again until it is taken"
            logger.warning("Run %s is safe in %s, %s.", uid[:8], self._folder.root, outlook)

    def close(self) -> None:
        self._closing = True
        self._wake.set()
        if self._thread:
            self._thread.join(_FINISH_TIMEOUT_S)
        # The other writer has had the stop by now, so the results can be added to its copy.
        for uid in list(self._left_to_another):
            self._try(uid)
        if self._client is not None:
            self._client.context.close()

    def mark_sent(self, uid: str, sizes: Sizes | None = None) -> None:
        write_atomically(self._notes / uid, [json.dumps(sizes or self._folder.sizes(uid)).encode()])

    def _start_thread(self) -> None:
        if self._thread is None:
            with _importing:
                for module in _SHARED_IMPORTS:
                    import_module(module)
            self._thread = threading.Thread(target=self._work, name="thzpol-send", daemon=True)
            self._thread.start()

    def _sent(self, uid: str) -> tuple[int, ...] | None:
        with contextlib.suppress(FileNotFoundError, ValueError, TypeError):
            return tuple(json.loads((self._notes / uid).read_bytes()))
        return None

    def _work(self) -> None:
        while not self._closing:
            self._wake.clear()
            turn, began_s, pause_s = self._asked, time.monotonic(), _RETRY_S
            try:
                self.send_all()
                for uid in list(self._followed):
                    self._advance(uid)
                    pause_s = max(_LIVE_INTERVAL_S, (time.monotonic() - began_s) / _MAX_LOAD)
            except Exception as error:
                logger.info("runs wait to be sent: %s", error)
            with self._tried:
                self._served = turn
                self._tried.notify_all()
            self._wake.wait(min(pause_s, _RETRY_S))

    def _advance(self, uid: str) -> None:
        client, journal = self.client(), Journal(self._folder, uid)
        from ._replay import Replay

        with self._folder.guard("send", _FINISH_TIMEOUT_S):
            if not journal.is_live():
                if self._sent(uid) == self._folder.sizes(uid):
                    self._followed.pop(uid, None)
            # By its first descriptor, every other writer of the RunEngine has begun its copy.
            elif next(journal.descriptors(), None) and self._is_ours_to_send(uid):
                # If sending fails, it is not known what arrived, and the run is begun again.
                replay, self._followed[uid] = self._followed[uid], None
                replay = replay or Replay(journal, client)
                replay.advance()
                self._followed[uid] = replay

    def _is_ours_to_send(self, uid: str) -> bool:
        from ._replay import metadata_of

        if not self._sent(uid) and not metadata_of(self._client, uid):
            self.mark_sent(uid, (0, 0))
        return bool(self._sent(uid))

    @contextlib.contextmanager
    def _noting_refusal(self, uid: str) -> Iterator[None]:
        """A server that answers with an error of the 400s is not down, so its answer is kept."""
        self._refusals.pop(uid, None)
        try:
            yield
        except Exception as error:
            status = getattr(getattr(error, "response", None), "status_code", 0)
            if isinstance(error, InputError) or 400 <= status < 500:
                self._refusals[uid] = f"{' '.join(str(error).split()):.300}"
            raise

    def _try(self, uid: str) -> None:
        try:
            with self._noting_refusal(uid), self._folder.guard("send", _FINISH_TIMEOUT_S):
                if (sizes := self._folder.sizes(uid)) != self._sent(uid) and self._send(uid):
                    self.mark_sent(uid, sizes)
        except Exception as error:
            logger.info("run %s was not sent: %s: %.300s", uid, type(error).__name__, error)

    def _send(self, uid: str) -> bool:
        """False while another writer may still be sending the run."""
        from ._replay import Replay, metadata_of, set_metadata

        journal, replay = Journal(self._folder, uid), self._followed.pop(uid, None)
        stop, entries = journal.stop(), read_entries(self._folder, uid)
        assert stop is not None
        held = metadata_of(self._client, uid)
        self._left_to_another.discard(uid)
        if held.get("stop"):
            # A finished run is never written twice, and keeps what others have added to it.
            added = Annotations.from_entries([*Annotations.entries_in_stop(held["stop"]), *entries])
            set_metadata(self._client, uid, held | added.metadata(held["start"], held["stop"]))
        elif self._is_ours_to_send(uid) or time.time() > stop["time"] + _OTHER_WRITER_TIMEOUT_S:
            replay = replay or Replay(journal, self._client)
            replay.finish(stop, Annotations.from_entries(entries))
        else:
            self._left_to_another.add(uid)
        return uid not in self._left_to_another
