"""A raster with live maps in a Qt window. It prints how far the window lagged, as JSON.

`scans` runs this as a process of its own, since a process has only one matplotlib backend.
"""

import json
import time

import numpy as np

from ._lab import POWER, raster, scratch_lab

ROWS, COLUMNS = 4, 11


def main() -> None:
    simulation = {"realtime": True, "flaws": False}
    config = {"devices": POWER, "polarimeter": {"turns": 1}, "simulation": simulation}
    measured_s, drawings = [], []
    with scratch_lab(config) as lab:
        maps = lab.callbacks["maps"]
        refresh = maps.refresh

        def timed_refresh(final: bool = False) -> None:
            began_cpu_s = time.thread_time()
            refresh(final)
            if maps.figure is not None:
                maps.figure.canvas.flush_events()  # only this brings a drawing to the screen
                cpu_s = time.thread_time() - began_cpu_s
                shown = maps.figure.axes[0].images[0].get_array().count()
                drawings.append((time.time(), shown, cpu_s))

        def note_pixel(name: str, event: dict) -> None:
            if "dolp_230ghz" in event["data"]:
                measured_s.append(event["time"])

        maps.refresh = timed_refresh
        lab.RE.subscribe(note_pixel, "event")
        began_s = time.time()
        lab.RE(raster(lab, ROWS, COLUMNS, 10.0))
        if maps.figure is None or maps.figure.canvas.required_interactive_framework != "qt":
            raise RuntimeError("the live maps opened no Qt window")
    drawn_s, shown, cpu_s = np.transpose(drawings)
    lag_s = drawn_s[np.searchsorted(shown, np.arange(1, len(measured_s) + 1))] - measured_s
    once_open = np.array(measured_s) > drawn_s[0]
    figures = {
        "opening_s": lag_s[0],
        "since_start_s": drawn_s[0] - began_s,
        "median_lag_s": np.median(lag_s[once_open]),
        "worst_lag_s": lag_s[once_open].max(),
        "share": cpu_s[1:].sum() / (drawn_s[-1] - drawn_s[0]),
    }
    print(json.dumps(figures))


if __name__ == "__main__":
    main()
