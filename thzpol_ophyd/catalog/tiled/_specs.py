"""The specs by which Tiled knows a run and its streams."""

from collections.abc import Sequence
from typing import Any

from tiled.structures.core import Spec

from ..._util.plain import plain_json
from ..journal import Document

RUN_SPEC = Spec("BlueskyRun", version="3.0")
STREAM_SPECS = [Spec("BlueskyEventStream", version="3.0"), Spec("composite")]


def as_specs(values: Any) -> list[Spec]:
    """Specs that were given as names, as dictionaries or as themselves."""
    return [Spec(**each) if isinstance(each, dict) else Spec(each) for each in plain_json(values)]


def run_specs(start: Document) -> list[Spec]:
    return [*as_specs(start.get("tiled_specs") or []), RUN_SPEC]


def editable_state(metadata: Document, specs: Sequence[Any]) -> Document:
    """What an edit can change of a node, as plain data."""
    return {"metadata": metadata, "specs": plain_json(as_specs(specs))}
