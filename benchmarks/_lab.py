"""A session in a scratch folder, for the benchmarks that scan."""

import contextlib
import io
import tempfile
from collections.abc import Iterator

from thzpol_ophyd import open_session, plans
from thzpol_ophyd.session import Session

POWER = {"digitizer": {"driver": "sim-power"}}


@contextlib.contextmanager
def scratch_lab(config: dict, **options: bool) -> Iterator[Session]:
    """What the session prints is thrown away, but printing it is part of the cost."""
    options = {"index": False, "analyse": False, **options}
    with (
        tempfile.TemporaryDirectory() as folder,
        contextlib.redirect_stdout(io.StringIO()),
        open_session(config, folder, **options) as lab,
    ):
        lab.RE.md["calibration"] = {}
        yield lab


def raster(lab: Session, rows: int, columns: int, width_mm: float = 24.0, **options: object):
    d, half = lab.devices, width_mm / 2
    top = half * (rows - 1) / (columns - 1) if rows < columns else half
    axes = (d["y"], -top, top, rows, d["x"], -half, half, columns)
    return plans.raster_scan([d["polarimeter"]], *axes, **options)
