"""Old runs under another calibration. Only fits are added: their documents stay as they were."""

from __future__ import annotations

import contextlib
from collections.abc import Iterator, Sequence
from typing import TYPE_CHECKING, Any

from ..errors import InputError, ThzpolError

if TYPE_CHECKING:
    import xarray as xr

    from ..analysis import Calibration
    from ._store import Store

# Bounds the memory that scans take while they wait, and what an interruption costs.
_BATCH = 64


def reprocess(
    store: Store, runs: Sequence[str], calibration: Calibration | None, scheduler: str | None
) -> Iterator[dict[str, Any]]:
    from dask.base import compute
    from dask.delayed import delayed

    with _scheduler(scheduler, len(runs)) as chosen:
        for first in range(0, len(runs), _BATCH):
            uids = [store.find(run) for run in runs[first : first + _BATCH]]
            tasks = [delayed(_fit, pure=False)(_scan(store, uid, calibration)) for uid in uids]
            for uid, fit in zip(uids, compute(*tasks, scheduler=chosen), strict=True):
                before = store.summary(uid)
                if isinstance(fit, dict):
                    store.add_fit(uid, fit)
                outcome = {"fit": fit} if isinstance(fit, dict) else {"error": fit}
                yield {"uid": uid, "scan_id": before.scan_id, "before": before.delta_n, **outcome}


def _scan(store: Store, uid: str, calibration: Calibration | None) -> xr.Dataset | str:
    """Read here, so that the workers need no access to the catalog."""
    try:
        return store.read(uid, calibration=calibration)
    except InputError as error:
        return str(error)


def _fit(scan: xr.Dataset | str) -> dict[str, Any] | str:
    from ..analysis import fit_birefringence

    if isinstance(scan, str):
        return scan
    if scan.attrs.get("plan") == "calibration_scan":
        return "it is a calibration's scan"
    try:
        return fit_birefringence(scan).to_dict()
    except ThzpolError as error:
        return str(error)


@contextlib.contextmanager
def _scheduler(address: str | None, count: int) -> Iterator[Any]:
    if address is None:
        # A process takes as long to start as several fits.
        yield "processes" if count > 16 else "threads"
        return
    try:
        from distributed import Client
    except ImportError:
        raise InputError(
            "a scheduler needs an extra: pip install 'thzpol-ophyd[cluster]'"
        ) from None
    try:
        client = Client(address, timeout=5, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(f"no dask scheduler at {address}: {error}") from None
    with client:
        yield client
