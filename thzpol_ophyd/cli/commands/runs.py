"""`thzpol runs`, `tag`, `note`, `amend` and `compare`: finding runs, and adding to them."""

import re
import unicodedata
from dataclasses import asdict
from datetime import datetime
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from ..._util.plain import with_codes
from ..._util.result import with_sd
from .._options import (
    NUMBER,
    OUTPUT_TABLE,
    POSITIVE,
    catalog_option,
    config_option,
    figure_options,
    open_store_for,
)
from .._output import reports_json, save_figure, warn

if TYPE_CHECKING:
    from ...catalog import RunSummary

_MAX_CELL = 24
_RIGHT_ALIGNED = ("id", "points", "Δn", "±")
_REMARKS = {
    "misfit": "the model does not describe the data, so do not rely on that result.",
    "paper": "the paper's method ignores echoes and passbands, and its ± is only the noise.",
    "outdated": "the sample was amended after the fit. `thzpol fit RUN` brings it up to date.",
}


def _printable(text: str) -> str:
    """Control characters would be commands to the terminal."""
    return "".join(c if c.isprintable() else ascii(c)[1:-1] for c in text)


def _columns(text: str) -> int:
    """The text's width on a terminal, where 水 takes two columns and an accent takes none."""
    shown = (c for c in text if unicodedata.category(c) != "Mn")
    return sum(1 + (unicodedata.east_asian_width(c) in "WF") for c in shown)


def _remarks(run: "RunSummary") -> list[str]:
    holds = (run.describes_data is False, run.fit_method == "paper", run.fit_is_outdated)
    return [remark for remark, is_so in zip(_REMARKS, holds, strict=True) if is_so]


def _cells(run: "RunSummary") -> dict[str, str]:
    def short(text: str) -> str:
        text = _printable(text)
        return text if len(text) <= _MAX_CELL else f"{text[: _MAX_CELL - 1]}…"

    delta_n, _, sd = with_sd(run.delta_n, run.delta_n_total_sd).partition(" ± ")
    return {
        "id": "" if run.scan_id is None else str(run.scan_id),
        "uid": run.uid[:8],
        "time": f"{datetime.fromtimestamp(run.time):%Y-%m-%d %H:%M:%S}",
        "plan": short(run.plan),
        "sample": short(run.sample),
        "operator": short(run.operator),
        "points": str(run.num_points),
        "status": short(run.status),
        "Δn": "" if run.delta_n is None else delta_n,
        "±": sd,
        "result": _printable(run.headline.partition(" (misfit")[0]) if run.delta_n is None else "",
        "fit": ", ".join(_remarks(run)),
        "data": "simulated" if run.simulated else "",
        "tags": short(", ".join(run.tags)),
    }


def _print_table(found: list["RunSummary"]) -> None:
    rows = [_cells(run) for run in found]
    used = [name for name in rows[0] if any(row[name] for row in rows)]
    widths = {name: max(len(name), *(_columns(row[name]) for row in rows)) for name in used}
    for row in ({name: name for name in used}, *rows):
        gaps = {n: " " * (widths[n] - _columns(row[n])) for n in used}
        cells = (gaps[n] + row[n] if n in _RIGHT_ALIGNED else row[n] + gaps[n] for n in used)
        print("  ".join(cells).rstrip())
    for remark in dict.fromkeys(remark for run in found for remark in _remarks(run)):
        print(f"{remark}: {_REMARKS[remark]}")
    for run in found:
        if run.warnings:
            warn(f"The files of run {run.uid[:8]} are damaged. {' '.join(run.warnings)}")


def _save(table: Any, path: Path) -> None:
    from ...files import write_spectra

    table["time"] = table["time"].dt.strftime("%Y-%m-%d %H:%M:%S")
    cells = table.astype(object).where(table.notna(), None)
    write_spectra({name: column.to_numpy() for name, column in cells.items()}, path)


@click.command()
@click.option("--sample", metavar="NAME", help="The sample's whole name, in any case.")
@click.option("--plan", metavar="NAME", help="Such as rotation_scan.")
@click.option("--operator", metavar="NAME")
@click.option(
    "--since",
    metavar="DATE",
    help="Local time: 2025-03-31, '2025-03-31 14:30', today, yesterday, or an age such as 2d.",
)
@click.option("--until", metavar="DATE", help="Includes the day or minute that it names.")
@click.option("--status", help="success, abort, fail, interrupted (by a crash) or running.")
@click.option("--tag")
@click.option("--text", metavar="WORDS", help="Words that all occur in metadata, tags or notes.")
@click.option("--min-delta-n", type=NUMBER, help="The least Δn of the newest fit.")
@click.option("--max-delta-n", type=NUMBER, help="The greatest Δn of the newest fit.")
@click.option("--limit", type=click.IntRange(min=0), default=20, help="How many; 0 for all.")
@click.option(
    "--save",
    type=OUTPUT_TABLE,
    help="Save a row for each run, with its metadata and its result. Without --limit, all of them.",
)
@catalog_option
@config_option
@reports_json
def runs(
    catalog: str | None, config: Path | None, limit: int, save: Path | None, **filters: Any
) -> dict[str, Any]:
    """List runs, the newest first."""
    with open_store_for(config, catalog) as store:
        found = store.runs(limit=limit + 1 if limit else None, **filters)
        if save:
            source = click.get_current_context().get_parameter_source("limit")
            most = None if source is click.core.ParameterSource.DEFAULT else limit or None
            _save(table := store.results(limit=most, **filters), save)
    shown = found[: limit or None]
    if shown:
        _print_table(shown)
    elif not store.exists():
        print(f"No runs: there is no catalog in {store.location}")
    else:
        is_search = any(value is not None for value in filters.values())
        print(f"No {'such runs' if is_search else 'runs'} in {store.location}")
    if more := len(found) > len(shown):
        print(f"These are the newest {limit}. --limit 0 lists all.")
    if save:
        print(f"Saved {len(table):,} {'run' if len(table) == 1 else 'runs'} in {save}")
    return {"runs": [with_codes(asdict(run)) for run in shown], "more": more}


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


class _TakesAnyText(click.Command):
    """A command whose words may begin with a minus sign, as in "-5 K" or "-half done"."""

    def parse_args(self, ctx: click.Context, args: list[str]) -> list[str]:
        options = {name: each for each in self.get_params(ctx) for name in each.opts}
        flags: list[str] = []
        words: list[str] = []
        remaining = iter(args)
        for word in remaining:
            name = word.partition("=")[0]
            if word == "--":
                words += remaining
            # A mistyped option is still refused, so that it does not become a note.
            elif word == "-h" or re.fullmatch(r"--[a-z][a-z-]*", name):
                flags.append(word)
                if word in options and not getattr(options[word], "is_flag", True):
                    if (value := next(remaining, None)) is None:
                        raise click.UsageError(f"Option '{word}' requires an argument.")
                    flags.append(value)
            else:
                words.append(word)
        return super().parse_args(ctx, [*flags, "--", *words])


@click.command(cls=_TakesAnyText)
@click.argument("run")
@click.argument("words", nargs=-1, metavar="[TEXT]")
@catalog_option
@config_option
@reports_json
def note(
    run: str, words: tuple[str, ...], catalog: str | None, config: Path | None
) -> dict[str, Any]:
    """Add a note to a run, and show its notes.

    A note that looks like an option goes after two minus signs: `note last -- --cold`.
    """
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
@click.argument("run")
@click.option("--thickness-mm", type=POSITIVE, help="The sample's right thickness.")
@click.option("--n-ordinary", type=POSITIVE, help="Its right ordinary index.")
@click.option("--name", help="Its right name.")
@catalog_option
@config_option
@reports_json
def amend(run: str, catalog: str | None, config: Path | None, **changes: Any) -> dict[str, Any]:
    """Correct a run's sample, for every later fit, list and export. Its data stay as they are."""
    with open_store_for(config, catalog) as store:
        uid = store.find(run)
        sample = store.amend(uid, **changes)
        is_outdated = store.summary(uid).fit_is_outdated
    known = (f"{key} = {sample[key]}" for key in changes if sample.get(key) is not None)
    print(f"The sample of run {uid[:8]} now has {_printable(', '.join(known))}.")
    if is_outdated:
        print(f"Its stored fit is older than that. `thzpol fit {uid[:8]}` brings it up to date.")
    return {"uid": uid, "sample": sample, "fit_is_outdated": is_outdated}


@click.command()
@click.argument("names", nargs=-1, required=True, metavar="RUN...")
@figure_options("the present folder")
@catalog_option
@config_option
@reports_json
def compare(
    names: tuple[str, ...], out: Path | None, catalog: str | None, config: Path | None
) -> dict[str, Any]:
    """Plot DoLP and AoLP of several runs in one figure, named compare."""
    from ...plotting.compare import compare_figure

    with open_store_for(config, catalog) as store:
        found = [store.summary(name) for name in names]
        scans = [store.read(run.uid) for run in found]
        fits = [store.annotations(run.uid).fit for run in found]
    path = save_figure(partial(compare_figure, scans, fits), out or Path(), "compare")
    _print_table(found)
    return {"runs": [with_codes(asdict(run)) for run in found], "figure": path}
