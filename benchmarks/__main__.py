"""Print every benchmark beside its peer, at the usual size and at ten times that."""

import pkgutil
from importlib import import_module
from pathlib import Path

import click

from ._harness import Cost, Row

NAMES = [m.name for m in pkgutil.iter_modules([str(Path(__file__).parent)]) if m.name[0] != "_"]


def _cost(cost: Cost | None) -> str:
    if cost is None:
        return ""
    time = f"{cost.seconds:.3g} s" if cost.seconds >= 1 else f"{cost.seconds * 1e3:.3g} ms"
    return time if cost.peak_mb is None else f"{time}, {cost.peak_mb:,.1f} MB"


def _line(row: Row) -> str:
    figure = row.figure
    if not figure and row.ours and row.peer:
        figure = f"{row.peer.seconds / row.ours.seconds:.3g}× faster"
    peer = f"{row.peer_name}: {_cost(row.peer)}" if row.peer else row.peer_name
    return f"| {row.name} | {row.size} | {_cost(row.ours)} | {peer} | {figure} | {row.target} |"


@click.command(help=__doc__)
@click.argument("names", nargs=-1, type=click.Choice(NAMES))
@click.option("--scale", "scales", multiple=True, type=click.IntRange(min=1), default=(1, 10))
def main(names: tuple[str, ...], scales: tuple[int, ...]) -> None:
    print("| what | size | ours | peer | figure | target |\n|---|---|---|---|---|---|")
    for name in names or NAMES:
        module = import_module(f"{__package__}.{name}")
        for scale in scales:
            for row in module.run(scale):
                print(_line(row), flush=True)


main()
