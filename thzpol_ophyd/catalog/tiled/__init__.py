"""The databroker catalog: a Tiled server inside this process, or one elsewhere.

Tiled takes seconds to import, so importing this package does not import it.
"""

from ._columns import stream_columns as stream_columns
from ._embedded import EmbeddedTiled
from ._embedded import served_journal as served_journal
from ._names import column_names as column_names
from ._patches import mend_sqlite_tables
from ._profile import folder_tree, write_profile
from ._protocol import TiledCatalog
from ._sender import Sender
from ._server import Server, Unreachable
from ._views import thawed

__all__ = [
    "EmbeddedTiled",
    "Sender",
    "Server",
    "TiledCatalog",
    "Unreachable",
    "folder_tree",
    "mend_sqlite_tables",
    "thawed",
    "write_profile",
]
