"""`thzpol find-delay`, `find-range`, `noise` and `monitor`: setting the instrument up."""

import contextlib
import itertools
import sys
import time
from pathlib import Path
from typing import Any

import click

from ...errors import InputError
from .._lab import open_lab, run_plan
from .._options import instrument_options, out_option
from .._output import reports_json, save_figure, wants_json

_save_option = click.option("--save", is_flag=True, help="Write it into the --config file.")


def _find(setting: Any, save: bool, session: dict[str, Any]) -> dict[str, Any]:
    from ...operations import find_digitizer_setting

    if save and session["config"] is None:
        raise InputError("--save needs --config FILE")
    with open_lab(**session) as lab:
        result = find_digitizer_setting(lab, setting, session["config"] if save else None)
    done = f"saved in {session['config']}" if save else "--save writes it"
    print(f"{setting} = {result[setting]:g}, for [devices.digitizer]: {done}")
    return result


@click.command("find-delay")
@_save_option
@instrument_options
@reports_json
def find_delay(save: bool, **session: Any) -> dict[str, Any]:
    """Sweep the trigger delay, to centre each record in its sector."""
    return _find("trigger_delay_s", save, session)


@click.command("find-range")
@_save_option
@instrument_options
@reports_json
def find_range(save: bool, **session: Any) -> dict[str, Any]:
    """Pick the digitizer's smallest input range that holds the empty beam."""
    return _find("range_v", save, session)


@click.command()
@click.option("--averages", type=int, default=10, help="The number of turns.")
@instrument_options
@out_option
@reports_json
def noise(averages: int, out: Path | None, **session: Any) -> dict[str, Any]:
    """Record a trace, its comb, the noise against averages, and each sector's contrast."""
    from ...analysis import Table, number_text
    from ...figures import noise_of

    with open_lab(**session) as lab:
        polarimeter, wheel = lab.device("polarimeter"), lab.config.wheel
        plan = lab.plans["noise_scan"](polarimeter, averages, holder=lab.devices.get("holder"))
        result = run_plan(lab, plan)
        reading, _ = noise_of(lab.store, result["uid"])
        if out:
            result["figure"] = save_figure(
                lambda **options: noise_of(lab.store, result["uid"], **options)[1], out, "noise"
            )
    simulated = ", SIMULATED" if lab.simulated else ""
    print(f"Repetition rate {reading['rep_rate_hz'] / 1e6:.6f} MHz{simulated}")
    print(
        f"Noise after {averages} averages: mean {reading['mean_v'][-1] * 1e6:.3g} µV, "
        f"standard deviation {reading['sd_v'][-1] * 1e6:.3g} µV"
    )
    contrast_db = dict(zip(wheel.labels, reading["contrast_db"], strict=True))
    rows = [[sector, number_text(value, ".1f")] for sector, value in contrast_db.items()]
    print(Table(["sector", "contrast (dB)"], rows).text())
    kept = {key: reading[key] for key in ("rep_rate_hz", "mean_v", "sd_v")}
    return {**result, **kept, "contrast_db": contrast_db}


@click.command()
@click.option("--count", type=click.IntRange(min=1), help="[default: until Ctrl-C; 1 with --json]")
@click.option("--turns", type=click.IntRange(1, 10_000), default=3, help="Turns in each reading.")
@instrument_options
@reports_json
def monitor(count: int | None, turns: int, **session: Any) -> dict[str, Any]:
    """Show each sector's intensity and each band's polarization, for alignment. Nothing is kept."""
    from ... import operations

    is_live = sys.stdout.isatty() and not wants_json()
    shown: dict[str, Any] = {}
    with (
        open_lab(**session) as lab,
        contextlib.suppress(KeyboardInterrupt),
        contextlib.closing(operations.monitor(lab, turns)) as readings,
    ):
        for reading in itertools.islice(readings, count or (None if is_live else 1)):
            if is_live:
                click.clear()
            print(reading)
            shown = reading.to_dict()
            # A simulation would otherwise be too quick to read.
            time.sleep(0.2 if is_live else 0)
    return shown
