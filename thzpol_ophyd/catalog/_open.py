"""Opening a catalog, whether it is a folder or a Tiled server."""

import os
from typing import Any

from ._store import Location, Store
from .journal import Folder, logger


def open_store(
    location: Location | None = None, *, index: bool = True, create: bool = True
) -> Store:
    """Open a catalog to store, find and read runs. This is quick, since it does not start Tiled.

    Parameters
    ----------
    location
        A folder or a Tiled server's URL. By default, the catalog in the user's data folder.
    index
        This makes no difference: a run is in the databroker catalog as soon as it is stored.
    create
        Make the folder now. Otherwise it is made when something is first stored.

    Returns
    -------
    Store
        Use it in a `with` block, or call its `close`.

    Examples
    --------
    >>> import tempfile
    >>> with tempfile.TemporaryDirectory() as folder, open_store(folder) as store:
    ...     store.runs(sample="quartz", since="yesterday")
    []
    """
    if location is None:
        from ..config import load_config

        location = load_config(None).catalog.resolved_location()
    if os.fspath(location).strip().lower().startswith(("http://", "https://")):
        from ._remote import RemoteStore

        return RemoteStore(os.fspath(location))
    return Store(Folder(location, create=create), index=index)


def open_catalog(location: Location | None = None) -> Any:
    """Open the databroker catalog of a folder or of a Tiled server.

    Parameters
    ----------
    location
        A folder or a URL. By default, the catalog in the user's data folder.

    Returns
    -------
    CatalogOfBlueskyRuns
        The runs in order of time, so that `catalog[-1]` is the newest.

    Examples
    --------
    >>> import tempfile
    >>> with tempfile.TemporaryDirectory() as folder, open_store(folder):
    ...     len(open_catalog(folder))
    0
    """
    store = open_store(location, create=False)
    if not store.exists():
        logger.warning("There is no catalog in %s yet. Check the folder's name.", store.location)
    return store.catalog
