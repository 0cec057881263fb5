"""The documents of a run that `TiledWriter` has stored, made again from its tables and arrays."""

import json
from typing import Any

from bluesky_tiled_plugins.exporters import json_seq_exporter

from ..journal import Document, Pair
from ._names import is_table
from ._specs import STREAM_SPECS


async def written_documents(run: Any) -> list[Pair]:
    """Bluesky's own exporter turns NaN and infinities into null, so it makes no events here."""
    start, stop = run.metadata()["start"], run.metadata().get("stop")
    documents: list[Pair] = [("start", start)]
    has_files = False
    for name, stream in await run.items_range():
        if STREAM_SPECS[0] in stream.specs:
            descriptors = _descriptors(stream.metadata(), name, start["uid"])
            documents += (("descriptor", doc) for doc in descriptors)
            documents += (("event", doc) for doc in await _events(stream, descriptors))
            has_files |= any(key.get("external") for key in descriptors[0]["data_keys"].values())
    if has_files:
        documents += await _external_documents(run)
    return [*documents, ("stop", stop)] if stop else documents


def _descriptors(metadata: Document, name: str, run_uid: str) -> list[Document]:
    first = {**metadata, "name": name, "run_start": run_uid, "object_keys": {}}
    for key, described in first["data_keys"].items():
        if owner := described.get("object_name"):
            first["object_keys"].setdefault(owner, []).append(key)
    updates = first.pop("_config_updates", [])
    return [first, *({**first, **update} for update in updates)]


async def _events(stream: Any, descriptors: list[Document]) -> list[Document]:
    keys = [key for key, about in descriptors[0]["data_keys"].items() if not about.get("external")]
    columns: dict[str, list[Any]] = {}
    for name, part in await stream.items_range():
        if is_table(name):
            columns |= (await part.read()).to_dict("list")
        elif name in keys:
            columns[name] = (await part.read()).tolist()
    events = []
    # A writer that was killed may have stored the arrays of points that its table lacks.
    for values in zip(*columns.values(), strict=False):
        row = dict(zip(columns, values, strict=True))
        if "seq_num" in row:
            earlier = (each for each in reversed(descriptors) if each["time"] <= row["time"])
            uid = next(earlier, descriptors[0])["uid"]
            events.append(
                {
                    "uid": f"event-{uid}-{row['seq_num']}",
                    "descriptor": uid,
                    "seq_num": row["seq_num"],
                    "time": row["time"],
                    "data": {key: row.get(key) for key in keys},
                    "timestamps": {key: row.get(f"ts_{key}") for key in keys},
                }
            )
    return events


async def _external_documents(run: Any) -> list[Pair]:
    async def unfiltered(node: Any) -> Any:
        return node

    lines = json_seq_exporter("application/json-seq", run, run.metadata(), unfiltered)
    items = [json.loads(line.strip("\x1e\n")) async for line in lines]
    return [(item["name"], item["doc"]) for item in items if item["name"].startswith("stream_")]
