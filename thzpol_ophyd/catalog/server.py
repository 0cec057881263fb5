"""For a Tiled server's configuration. Importing it also mends that server's SQLite tables."""

from ._tiled import json_seq_exporter

__all__ = ["json_seq_exporter"]
