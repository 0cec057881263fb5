"""Runs, fits and calibrations, kept in a folder. docs/catalog.md has the stored format.

The journals are the record. The list of runs and the databroker catalog are indexes made from
them, and only the latter imports Tiled.
"""

from ._annotations import Annotations
from ._listing import RunSummary
from ._metadata import clean_metadata
from ._scan import read_run
from ._store import Store, open_catalog, open_store

__all__ = [
    "Annotations",
    "RunSummary",
    "Store",
    "clean_metadata",
    "open_catalog",
    "open_store",
    "read_run",
]
