"""The record of a catalog: each run's documents and annotations, and the folder that holds them."""

from ._annotations import (
    Annotations,
    Entry,
    append_edit,
    append_entries,
    current_start,
    read_annotations,
    read_entries,
)
from ._annotations import with_fewer_bands as with_fewer_bands
from ._documents import INTERRUPTED, Document, Pair, events_of, is_time, stream_name
from ._edits import Change, changes_between, with_changes
from ._folder import UID, Folder, Sizes, logger, storing
from ._import import exported_lines, import_file
from ._lines import encode, seal, stored_lines, unseal
from ._metadata import clean_metadata, storable
from ._raw import RawRows, raw_file, unserved_files_warning
from ._reader import Journal, JournalReader
from ._writer import JournalWriter

__all__ = [
    "INTERRUPTED",
    "UID",
    "Annotations",
    "Change",
    "Document",
    "Entry",
    "Folder",
    "Journal",
    "JournalReader",
    "JournalWriter",
    "Pair",
    "RawRows",
    "Sizes",
    "append_edit",
    "append_entries",
    "changes_between",
    "clean_metadata",
    "current_start",
    "encode",
    "events_of",
    "exported_lines",
    "import_file",
    "is_time",
    "logger",
    "raw_file",
    "read_annotations",
    "read_entries",
    "seal",
    "storable",
    "stored_lines",
    "storing",
    "stream_name",
    "unseal",
    "unserved_files_warning",
    "with_changes",
]
