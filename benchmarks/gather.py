"""A network analyzer's files to Stokes values, beside only reading them with scikit-rf."""

import tempfile
from collections.abc import Iterator
from pathlib import Path

import numpy as np
from skrf import Network

from thzpol_ophyd.analysis import with_stokes
from thzpol_ophyd.files import gather, gather_table, read_table, write_table

from ._harness import Row, race

_FREQUENCIES, _ANGLES_DEG, _HORN_DEG = 2251, range(0, 361, 20), 88.75


def _save_sweeps(folder: Path, count: int) -> None:
    """Circular light behind a turning analyzer, with as many digits as a real file has."""
    frequency_hz, random = np.linspace(70e9, 115e9, count), np.random.default_rng(0)
    for angle_deg in _ANGLES_DEG:
        s = random.normal(0, 1e-3, (count, 8)).view(complex)
        s[:, 1] += np.cos(np.radians(angle_deg - _HORN_DEG)) * np.exp(1j * np.radians(angle_deg))
        rows = np.column_stack([frequency_hz, s.view(float)])
        np.savetxt(folder / f"{angle_deg}.s2p", rows, "%19.10e", header="Hz S RI R 50")


def run(scale: int) -> Iterator[Row]:
    with tempfile.TemporaryDirectory() as name:
        folder, count = Path(name), _FREQUENCIES * scale
        _save_sweeps(folder, count)
        pattern, table, export = (folder / n for n in ("{analyzer_deg}.s2p", "t.csv", "e.csv"))
        scan = gather(pattern, detector_axis_deg=_HORN_DEG)

        def through_table():
            gather_table(pattern, save=table)
            return with_stokes(read_table(table, detector_axis_deg=_HORN_DEG))

        calls = {
            "peer": lambda: [Network().read_touchstone(path) for path in folder.glob("*.s2p")],
            "sweeps to Stokes values": lambda: with_stokes(
                gather(pattern, detector_axis_deg=_HORN_DEG)
            ),
            "the same through a saved table": through_table,
            "an export, and reading it back": lambda: (
                write_table(scan, export),
                read_table(export),
            ),
        }
        costs = race(calls, 5 if scale == 1 else 1)
    peer, size = costs.pop("peer"), f"{count:,} frequencies × {len(_ANGLES_DEG)} angles"
    for (what, cost), target in zip(costs.items(), ("under 2×", "linear", "linear"), strict=True):
        figure = f"{cost.seconds / peer.seconds:.2f}× the time"
        yield Row(what, size, cost, "scikit-rf, only reading", peer, target, figure)
