"""Sending runs to a Tiled server. tests/facility does so with servers in other processes."""

import contextlib
import http.server
import shutil
import ssl
import subprocess
import threading

import numpy as np
import pytest
from bluesky import RunEngine
from bluesky.plans import count
from bluesky_tiled_plugins import TiledWriter
from ophyd.sim import det
from starlette.exceptions import HTTPException
from starlette.requests import Request
from tiled.client.container import Container
from tiled.server.authentication import check_scopes

from benchmarks.catalog import stock_catalog
from thzpol_ophyd import read_run
from thzpol_ophyd.catalog import open_store
from thzpol_ophyd.catalog.tiled import Server, Unreachable, mend_sqlite_tables
from thzpol_ophyd.errors import InputError


@pytest.fixture
def remote(folder, monkeypatch):
    """A store for a URL, and the stock Tiled server inside this process that stands behind it."""
    mend_sqlite_tables()
    server = stock_catalog(folder / "server")
    monkeypatch.setattr(Server, "probe", lambda _: None)
    monkeypatch.setattr("thzpol_ophyd.catalog.tiled._client.connect", lambda *_: server)
    monkeypatch.setattr("thzpol_ophyd.catalog.tiled._sender._LIVE_INTERVAL_S", 0.1)
    monkeypatch.setattr("thzpol_ophyd.catalog.tiled._sender._MAX_LOAD", 1)
    with open_store("http://127.0.0.1:1") as store:
        yield store, server


def test_a_server_gets_points_while_the_run_goes_on(remote, begin, until):
    store, server = remote
    run = begin(store.writer, motors=["rotation"], dose=1e20)
    matrix = {"dtype": "array", "shape": [2, 2], "source": "test"}
    run.stream("more", {"m": matrix, "dolp": {**matrix, "dtype": "number", "shape": []}})

    def points_there():
        # Tiled makes a table in several steps, and fails in several ways on a half-made one.
        with contextlib.suppress(Exception):
            return len(server[run.uid]["primary"].base["internal"].read(["seq_num"]))

    for _ in range(1100):
        run.event({"m": np.eye(2), "dolp": np.nan}, "more")
    run.point(1, rotation=0).point(40, rotation=10)
    until(lambda: points_there() == 2)
    run.event({"m": 2 * np.eye(2), "dolp": 0.5}, "more").point(3, rotation=20)
    until(lambda: points_there() == 3)
    assert "stop" not in server[run.uid].metadata
    run.point(2, seq_num=2, rotation=10).stop()
    store.amend(run.uid, name="mica")
    there = server[run.uid]
    assert (points_there(), there.start["dose"], read_run(there).sample) == (
        3,
        1e20,
        {"name": "mica"},
    )
    assert read_run(there)["aolp_deg"].values[:, 0] == pytest.approx([1, 2, 3])
    more = there["more"].read()
    assert (more["m"].values[-2:, 0, 0].tolist(), more["dolp"].values[-1]) == ([1, 2], 0.5)


def test_whole_numbers_are_sent_exactly_and_may_be_followed_by_fractions(remote, begin, until):
    store, server = remote
    run = begin(store.writer).event({"counts": 2**53 + 1, "angle": 0})
    until(lambda: store._sender._followed[run.uid])
    table = server[run.event({"counts": 7, "angle": 22.5}).stop()]["primary"].read()
    assert table["counts"].values.tolist() == [2**53 + 1, 7]
    assert table["angle"].values.tolist() == [0, 22.5]


@pytest.mark.parametrize("order", [1, -1])
def test_a_run_that_tiled_writer_also_sends_arrives_once(remote, order, caplog):
    store, server = remote
    RE = RunEngine({})
    for writer in [store.writer, TiledWriter(server)][::order]:
        RE.subscribe(writer)
    (uid,) = RE(count([det], 4, delay=0.2))
    store.add_tag(uid, "kept")
    assert server[uid]["primary"].read()["det"].size == 4
    assert (server[uid].stop["exit_status"], list(server[uid].stop["tags"])) == (
        "success",
        ["kept"],
    )
    assert "is safe in" not in caplog.text


def test_access_tags_go_to_the_server_with_every_node(remote, rotation, monkeypatch):
    store, server = remote
    stock_new, tags = Container.new, []

    def new(*arguments, **options):
        tags.append(options.get("access_tags"))
        return stock_new(*arguments, **options)

    monkeypatch.setattr(Container, "new", new)
    uid = rotation(store, tiled_access_tags=["proposal-7"])
    assert tags == [["proposal-7"]] * 3
    assert "tiled_access_tags" not in server[uid].start


def test_a_refusal_is_not_called_an_outage(remote, rotation, caplog):
    def only_reading(request: Request):
        if request.method != "GET":
            raise HTTPException(403, "This key may only read")

    store, server = remote
    overrides = server.context.http_client.app.dependency_overrides
    overrides[check_scopes] = only_reading
    uid = rotation(store)
    assert "refuses it (403: This key may only read" in caplog.text
    assert "when that is back" not in caplog.text
    del overrides[check_scopes]
    assert list(store.catalog) == [uid]


@pytest.mark.parametrize("path", ["", "/api", "/api/v1/", "/api/v1/metadata", "/api/v1/metadata/a"])
def test_every_form_of_a_url_has_its_key_checked(path, monkeypatch):
    class Answers(http.server.BaseHTTPRequestHandler):
        def do_GET(self):
            is_refused = self.headers["Authorization"] != "Apikey right"
            is_node = self.path.startswith("/api/v1/metadata/")
            open_status = 200 if self.path.rstrip("/") == "/api/v1" else 404
            self.send_response((401 if is_refused else 200) if is_node else open_status)
            self.end_headers()

    monkeypatch.setenv("no_proxy", "127.0.0.1")
    with http.server.HTTPServer(("127.0.0.1", 0), Answers) as listener:
        threading.Thread(target=listener.serve_forever, args=[0.01], daemon=True).start()
        url = f"http://127.0.0.1:{listener.server_port}{path}?api_key="
        try:
            Server.parse(url + "right").probe()
            with pytest.raises(InputError, match="refuses the key"):
                Server.parse(url + "wrong").probe()
        finally:
            listener.shutdown()


@pytest.mark.skipif(not shutil.which("openssl"), reason="openssl is not installed")
def test_the_probe_trusts_the_certificates_that_tileds_client_does(tmp_path, monkeypatch):
    pytest.importorskip("httpcore2", reason="an older Tiled uses another HTTP library")
    from tiled.client.transport import Transport, httpx

    key, certificate = tmp_path / "key.pem", tmp_path / "certificate.pem"
    request = "openssl req -x509 -newkey ec -pkeyopt ec_paramgen_curve:prime256v1 -nodes"
    names = ["-subj", "/CN=lab", "-addext", "subjectAltName=IP:127.0.0.1"]
    # Some builds of openssl cannot find their own configuration.
    (settings := tmp_path / "openssl.cnf").write_text("[req]\ndistinguished_name = req\n")
    files = ["-config", settings, "-keyout", key, "-out", certificate]
    subprocess.run([*request.split(), *names, *files], check=True, capture_output=True)

    class Answers(http.server.BaseHTTPRequestHandler):
        def do_GET(self):
            self.send_response(200)
            self.end_headers()

    tls = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
    tls.load_cert_chain(certificate, key)
    monkeypatch.setenv("no_proxy", "127.0.0.1")
    with http.server.HTTPServer(("127.0.0.1", 0), Answers) as listener:
        listener.socket = tls.wrap_socket(listener.socket, server_side=True)
        threading.Thread(target=listener.serve_forever, args=[0.01], daemon=True).start()
        server = Server.parse(f"https://127.0.0.1:{listener.server_port}")
        try:
            with pytest.raises(Unreachable, match="certificate that this computer does not trust"):
                server.probe()
            # As if the facility's authority were in the system's store.
            monkeypatch.setattr(
                "httpcore2.default_ssl_context",
                lambda **_: ssl.create_default_context(cafile=certificate),
            )
            with httpx.Client(transport=Transport()) as tileds:
                assert tileds.get(server.url).status_code == 200
            server.probe()
        finally:
            listener.shutdown()
