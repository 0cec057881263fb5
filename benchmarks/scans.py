"""What a point costs, in a short scan and a long one, the live maps' lag, and a fly raster."""

import contextlib
import importlib.util
import io
import json
import os
import shutil
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path

import bluesky.plans as bp
import matplotlib
import numpy as np
import psutil
from bluesky import RunEngine
from bluesky.callbacks.best_effort import BestEffortCallback
from bluesky_tiled_plugins import TiledWriter
from matplotlib import pyplot
from ophyd.sim import det, motor1, motor2

from ._harness import Cost, Row
from ._lab import POWER, raster, scratch_lab
from ._window import COLUMNS, ROWS
from .catalog import stock_catalog

_INSTANT = {"devices": POWER, "polarimeter": {"turns": 1}, "simulation": {"flaws": False}}


def _seconds(engine: RunEngine, plan: object) -> float:
    began_s = time.perf_counter()
    engine(plan)
    return time.perf_counter() - began_s


def _grid_scan(detector: object, slow: object, fast: object, side: int) -> object:
    return bp.grid_scan([detector], slow, -12, 12, side, fast, -12, 12, side, snake_axes=True)


def _points(scale: int) -> Iterator[Row]:
    side = round(32 * scale**0.5) if scale == 1 else round(100 * (scale / 10) ** 0.5)
    size, stamps = f"{side} × {side}", []

    def stamp(name: str, event: dict) -> None:
        # The time counts from the first drawing, which also lays the figure out.
        if "dolp_230ghz" in event["data"] and event["seq_num"] % side == 0 and snapshot.exists():
            stamps.append((time.perf_counter(), psutil.Process().memory_info().rss / 1e6))

    with tempfile.TemporaryDirectory() as folder:
        snapshot = Path(folder) / "live.png"
        with scratch_lab({**_INSTANT, "callbacks": {"maps": {"snapshot": snapshot}}}) as lab:
            lab.RE(raster(lab, 2, 2))
            snapshot.unlink()
            devices = [lab.devices[name] for name in ("polarimeter", "y", "x")]
            bare = Cost(_seconds(RunEngine(), _grid_scan(*devices, 32)) / 32**2)
            lab.RE.subscribe(stamp, "event")
            ours_s = _seconds(lab.RE, raster(lab, side, side)) / side**2
            # The stock plots get one panel, which is their cheapest case.
            for key in devices[0].readout.stokes_keys:
                getattr(devices[0], key.removeprefix("polarimeter_")).kind = "normal"
            stock = RunEngine()
            stock.subscribe(BestEffortCallback())
            stock.subscribe(TiledWriter(stock_catalog(Path(folder) / "stock")))
            stock_s = _seconds(stock, _grid_scan(*devices, 12)) / 12**2
            pyplot.close("all")
    with contextlib.redirect_stdout(io.StringIO()):
        plain = Cost(_seconds(RunEngine(), _grid_scan(det, motor1, motor2, 32)) / 32**2)
    time_s, memory_mb = np.transpose(stamps)
    ours, peer = Cost(ours_s, memory_mb.max()), "bare grid_scan of the same devices"
    name = "a point with catalog, table and live maps"
    yield Row(name, size, ours, peer, bare, "≤ 2×", f"{ours_s / bare.seconds:.2f}× the cost")
    yield Row(
        name,
        size,
        ours,
        "bare grid_scan of ophyd.sim",
        plain,
        "",
        f"{ours_s / plain.seconds:.2f}× the cost",
    )
    figure = f"{stock_s / bare.seconds:.1f}× the cost"
    yield Row(
        "BestEffortCallback and TiledWriter", "12 × 12", Cost(stock_s), peer, bare, figure=figure
    )
    fifth = min(side // 5, (len(stamps) - 1) // 2)
    first_s, last_s = time_s[fifth] - time_s[0], time_s[-1] - time_s[-1 - fifth]
    figure = f"{last_s / first_s:.2f}× the cost; {memory_mb[-1] - memory_mb[fifth]:+.0f} MB"
    yield Row(
        "a scan's last fifth",
        size,
        Cost(last_s),
        "its first fifth, after start-up",
        Cost(first_s),
        "the same",
        figure,
    )


def _fly() -> Iterator[Row]:
    pixel = {}
    with scratch_lab({"polarimeter": {"turns": 1}}, emulate=True) as lab:
        lab.devices["chopper"].set(True).wait()
        # The first row of a process also loads the compiled loops, and finds the laser's rate.
        lab.RE(raster(lab, 1, 50, 49, fly=True))
        for fly, rows in ((False, 1), (True, 20)):
            lab.devices["x"].move(-24.5)
            lab.devices["y"].move((1 - rows) / 2)
            pixel[fly] = Cost(_seconds(lab.RE, raster(lab, rows, 50, 49, fly=fly)) / (rows * 50))
    size, peer = "20 × 50, 1 mm", "step, one turn a pixel"
    yield Row("a pixel on the fly, on the emulators", size, pixel[True], peer, pixel[False], "≥ 2×")
    yield Row(
        "turns that become pixels", size, figure=f"{0.1 / pixel[True].seconds:.0%}", target="≥ 95%"
    )


def _window() -> Iterator[Row]:
    name, size = "the live maps' lag in a Qt window", f"{ROWS} × {COLUMNS}, in real time"
    if not (shutil.which("xvfb-run") and importlib.util.find_spec("PySide6")):
        yield Row(name, size, figure="not measured: it needs Xvfb and PySide6")
        return
    printed = subprocess.check_output(
        ["xvfb-run", "--auto-servernum", sys.executable, "-m", f"{__package__}._window"],
        cwd=Path(__file__).parent.parent,
        env={**os.environ, "MPLBACKEND": "qtagg"},
    )
    found = json.loads(printed)
    figure = (
        f"{found['worst_lag_s']:.2f} s at worst; drawing takes {found['share']:.0%} of the time"
    )
    yield Row(name, size, Cost(found["median_lag_s"]), target="≤ 1 s", figure=figure)
    name = "the same for the first pixel, which opens the window"
    figure = f"{found['since_start_s']:.1f} s after the plan's start"
    yield Row(name, size, Cost(found["opening_s"]), target="≤ 1 s", figure=figure)


def run(scale: int) -> Iterator[Row]:
    matplotlib.use("agg")
    yield from _points(scale)
    if scale == 1:
        yield from _window()
        yield from _fly()
