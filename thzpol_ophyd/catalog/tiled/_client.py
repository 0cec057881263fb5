"""databroker's view of a Tiled server's runs."""

import logging
import secrets
from typing import Any

from bluesky_tiled_plugins.clients.bluesky_run import BlueskyRunV2, BlueskyRunV3
from bluesky_tiled_plugins.clients.catalog_of_bluesky_runs import CatalogOfBlueskyRuns
from tiled.client import Context, from_context
from tiled.queries import FullText

from ...errors import InputError
from ._patches import check_client_in_process, copy_of_clients, separate_copies_of_clients
from ._queries import quoted_words


class _Catalog(CatalogOfBlueskyRuns):  # type: ignore[misc]
    """databroker's catalog, less the ways in which it is silently wrong."""

    def search(self, query: Any) -> Any:
        if isinstance(query, dict):
            raise InputError(
                "search takes a query, such as Key('plan_name') == 'count', not a dict"
            )
        if isinstance(query, FullText):
            query = FullText(quoted_words(query.text))
        return super().search(query)

    def _with_runs_as(self, run_class: type) -> Any:
        # The stock way drops the search and the order.
        clients = copy_of_clients(self.structure_clients)
        clients.set("BlueskyRun", lambda: run_class)
        return self.new_variation(structure_clients=clients)

    @property
    def v2(self) -> Any:
        return self._with_runs_as(BlueskyRunV2)

    @property
    def v3(self) -> Any:
        return self._with_runs_as(BlueskyRunV3)


def by_time(client: Any) -> Any:
    """The catalog for users. A server's own order is that of arrival, so [-1] might be any run."""
    catalog = _Catalog(client.context, item=client.item, structure_clients=client.structure_clients)
    return catalog.sort(("start.time", 1))


def connect(url: str, api_key: str | None) -> Any:
    separate_copies_of_clients()
    context, path = Context.from_any_uri(url, api_key=api_key)
    return from_context(context, node_path_parts=path)


def in_process(tree: Any) -> Any:
    """The client of a new server inside this process, on no port."""
    from tiled.server.app import build_app
    from tiled.server.settings import Settings, get_settings

    check_client_in_process()
    separate_copies_of_clients()
    app = build_app(tree)
    # Tiled's apps share one set of settings, so another app's key would lock this one out.
    settings = Settings(single_user_api_key=secrets.token_hex(32))
    app.dependency_overrides[get_settings] = lambda: settings
    # The server would announce its version as it starts.
    announcer = logging.getLogger("tiled.server.app")
    level = announcer.level
    announcer.setLevel(logging.WARNING)
    try:
        return from_context(Context.from_app(app))
    finally:
        announcer.setLevel(level)
