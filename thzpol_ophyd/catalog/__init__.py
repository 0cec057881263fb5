"""Runs, fits and calibrations, kept in a folder. docs/storage.md has the stored format.

The journals in `journal` are the record. `listing` makes a table of them to find runs by, and
`tiled` shows them to databroker. Only the latter imports Tiled, and only when it is used.
"""

from .._old_names import keep_old_names
from ._open import open_catalog, open_store
from ._scan import read_run
from ._store import Store
from .journal import Annotations
from .journal import clean_metadata as clean_metadata
from .listing import RunSummary
from .tiled import column_names as column_names

__all__ = ["Annotations", "RunSummary", "Store", "open_catalog", "open_store", "read_run"]

keep_old_names(globals())
