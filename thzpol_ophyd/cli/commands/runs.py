"""`thzpol runs`, `tag`, `note` and `compare`: finding runs, and adding to what is known of them."""

from dataclasses import asdict
from datetime import datetime
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from .._options import NUMBER, catalog_option, config_option, open_store_for, out_option
from .._output import reports_json, save_figure

if TYPE_CHECKING:
    from ...catalog import RunSummary

_MAX_CELL = 24
_RIGHT_ALIGNED = ("id", "points", "Δn")


def _printable(text: str) -> str:
    """Control characters would be commands to the terminal."""
    return "".join(c if c.isprintable() else ascii(c)[1:-1] for c in text)


def _cells(run: "RunSummary") -> dict[str, str]:
    def short(text: str) -> str:
        text = _printable(text)
        return text if len(text) <= _MAX_CELL else f"{text[: _MAX_CELL - 1]}…"

    return {
        "id": "" if run.scan_id is None else str(run.scan_id),
        "uid": run.uid[:8],
        "time": f"{datetime.fromtimestamp(run.time):%Y-%m-%d %H:%M:%S}",
        "plan": short(run.plan),
        "sample": short(run.sample),
        "operator": short(run.operator),
        "points": str(run.num_points),
        "status": short(run.status),
        "Δn": "" if run.delta_n is None else f"{run.delta_n:.5f}",
        "data": "simulated" if run.simulated else "",
        "tags": short(", ".join(run.tags)),
    }


def _print_table(found: list["RunSummary"]) -> None:
    rows = [_cells(run) for run in found]
    used = [name for name in rows[0] if any(row[name] for row in rows)]
    widths = {name: max(len(name), *(len(row[name]) for row in rows)) for name in used}
    for row in ({name: name for name in used}, *rows):
        cells = (f"{row[n]:{'>' if n in _RIGHT_ALIGNED else '<'}{widths[n]}}" for n in used)
        print("  ".join(cells).rstrip())


@click.command()
@click.option("--sample", metavar="NAME", help="The sample's whole name, in any case.")
@click.option("--plan", metavar="NAME", help="Such as rotation_scan.")
@click.option("--operator", metavar="NAME")
@click.option("--since", metavar="DATE", help="Local time: 2025-03-31 or '2025-03-31 14:30'.")
@click.option("--until", metavar="DATE", help="Includes the day or minute that it names.")
@click.option("--status", help="success, abort, fail, interrupted (by a crash) or running.")
@click.option("--tag")
@click.option("--text", metavar="WORDS", help="Words that all occur in metadata, tags or notes.")
@click.option("--min-delta-n", type=NUMBER, help="The least Δn of the newest fit.")
@click.option("--max-delta-n", type=NUMBER, help="The greatest Δn of the newest fit.")
@click.option("--limit", type=click.IntRange(min=0), default=20, help="How many; 0 for all.")
@catalog_option
@config_option
@reports_json
def runs(catalog: str | None, config: Path | None, limit: int, **filters: Any) -> dict[str, Any]:
    """List runs, the newest first."""
    with open_store_for(config, catalog) as store:
        found = store.runs(limit=limit + 1 if limit else None, **filters)
    shown = found[: limit or None]
    if shown:
        _print_table(shown)
    else:
        is_search = any(value is not None for value in filters.values())
        print(f"No {'such ' * is_search}runs in {store.location}")
    if more := len(found) > len(shown):
        print(f"These are the newest {limit}. --limit 0 lists all.")
    return {"runs": [asdict(run) for run in shown], "more": more}


@click.command()
@click.argument("run")
@click.argument("tags", nargs=-1, metavar="[TAG]...")
@click.option("--remove", is_flag=True, help="Take the tags off instead.")
@catalog_option
@config_option
@reports_json
def tag(
    run: str, tags: tuple[str, ...], remove: bool, catalog: str | None, config: Path | None
) -> dict[str, Any]:
    """Tag a run, and show its tags."""
    with open_store_for(config, catalog) as store:
        uid = store.find(run)
        for each in dict.fromkeys(tags):
            (store.remove_tag if remove else store.add_tag)(uid, each)
        now = store.annotations(uid).tags
    print(f"Tags of {uid[:8]}: {_printable(', '.join(now)) or 'none'}")
    return {"uid": uid, "tags": now}


@click.command()
@click.argument("run")
@click.argument("words", nargs=-1, metavar="[TEXT]")
@catalog_option
@config_option
@reports_json
def note(
    run: str, words: tuple[str, ...], catalog: str | None, config: Path | None
) -> dict[str, Any]:
    """Add a note to a run, and show its notes."""
    with open_store_for(config, catalog) as store:
        uid = store.find(run)
        if words:
            store.add_note(uid, " ".join(words))
        notes = store.annotations(uid).notes
    for each in notes:
        print(f"{datetime.fromtimestamp(each['time']):%Y-%m-%d %H:%M}  {_printable(each['text'])}")
    if not notes:
        print(f"Run {uid[:8]} has no notes.")
    return {"uid": uid, "notes": notes}


@click.command()
@click.argument("names", nargs=-1, required=True, metavar="RUN...")
@out_option
@catalog_option
@config_option
@reports_json
def compare(
    names: tuple[str, ...], out: Path | None, catalog: str | None, config: Path | None
) -> dict[str, Any]:
    """Plot DoLP and AoLP of several runs in one figure, compare.png."""
    from ...plotting.compare import compare_figure

    with open_store_for(config, catalog) as store:
        found = [store.summary(name) for name in names]
        scans = [store.read(run.uid) for run in found]
        figure = compare_figure(scans, [store.annotations(run.uid).fit for run in found])
    _print_table(found)
    path = save_figure(figure, out or Path(), "compare")
    return {"runs": [asdict(run) for run in found], "figure": path}
