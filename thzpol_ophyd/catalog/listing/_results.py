"""The table of results: a row for each run, with its user's metadata and its newest numbers."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from datetime import datetime
from typing import TYPE_CHECKING, Any, NamedTuple

from ... import keys
from ..._util.plain import plain_json
from ...optics import Band, Sample
from ..journal import Document
from ._summary import ADDED_TO_START, RunDescription, RunSummary

if TYPE_CHECKING:
    import pandas as pd

_OF_RUN = ("scan_id", "uid", "time", "plan", "sample", "operator", "status", "simulated", "tags")
# These are in every table, so that a script finds them even where no run has a fit.
_ALWAYS = ("delta_n", "delta_n_total_sd")
# What Bluesky and our plans put into a start document. A user may keep text under the first.
_NOT_OWN_IF_NESTED = {"detectors", "motors", "shape", "extents", "snaking", "axes", *ADDED_TO_START}
_NOT_OWN = {
    *("uid", "time", "scan_id", "sample", "sample_details", "operator", "simulated", "bench"),
    *("plan_name", "plan_type", "plan_pattern", "plan_pattern_module", "plan_pattern_args"),
    *("num_points", "num_intervals"),
}
# A Mueller result has no single numbers, so up to this many bands get columns of their own.
_MOST_BANDS = 8


class ResultRow(NamedTuple):
    """One run in the table, in the three parts that share its columns."""

    run: Document
    metadata: Document
    result: Document


def result_row(described: RunDescription, summary: RunSummary) -> ResultRow:
    run = {name: getattr(summary, name) for name in _OF_RUN} | {"tags": ", ".join(summary.tags)}
    sample, start = described.sample(), described.start
    own = {
        key: value
        for key, value in start.items()
        if key not in _NOT_OWN
        and not (key in _NOT_OWN_IF_NESTED and isinstance(value, dict | list))
    }
    # A sample's own keys, and the further columns of a list of samples, are metadata like any.
    details = start.get("sample_details", {})
    details = details if isinstance(details, dict) else {"sample_details": details}
    of_sample = {
        f"sample_{key}" if key in Sample.model_fields else key: value
        for key, value in sample.items()
        if key != "name" and not (key in Sample.model_fields and isinstance(value, dict | list))
    }
    metadata = dict(_flat({**of_sample, **own, **details}))
    try:
        result = _newest_numbers(described)
    except (LookupError, TypeError, ValueError, AttributeError):
        # `add_fit` takes any dictionary.
        result = {}
    if summary.fit_is_outdated:
        result["fit_is_outdated"] = True
    return ResultRow(run, plain_json(metadata), plain_json(result))


def _flat(metadata: Mapping[str, Any], prefix: str = "") -> Iterator[tuple[str, Any]]:
    for key, value in metadata.items():
        if isinstance(value, dict):
            yield from _flat(value, f"{prefix}{key}.")
        else:
            yield f"{prefix}{key}", value


def _newest_numbers(described: RunDescription) -> Document:
    fit, mueller = described.annotations.fit, described.annotations.mueller
    if not (newest := fit or mueller):
        return dict(described.streamed)
    values = keys.result_values(newest) | {k: newest[k] for k in ("polarimeter",) if k in newest}
    if verdicts := [
        keys.result_values(each).get("describes_data") for each in newest.get("groups", ())
    ]:
        values["describes_data"] = all(verdicts)
    if not fit and 0 < len(newest.get("bands", ())) <= _MOST_BANDS:
        frequencies = (band["frequency_thz"] for band in newest["bands"])
        labels = [Band(frequency_thz=each).label if each else "band" for each in frequencies]
        for name, column in keys.mueller_bands(newest).items():
            stem = name.removesuffix("_total_sd")
            names = (f"{stem}_{label}{name.removeprefix(stem)}" for label in labels)
            values |= dict(zip(names, column, strict=True))
    return values


def results_table(rows: Sequence[ResultRow]) -> pd.DataFrame:
    """Metadata whose name the run or a result has too get `md_` before it."""
    import pandas as pd

    runs = pd.DataFrame([row.run for row in rows], columns=list(_OF_RUN))
    runs["time"] = pd.to_datetime([datetime.fromtimestamp(row.run["time"]) for row in rows])
    metadata, results = (pd.DataFrame([row[part] for row in rows], runs.index) for part in (1, 2))
    results = results.reindex(columns=list(dict.fromkeys([*_ALWAYS, *results])))
    taken = {*runs, *results}
    metadata = metadata.rename(columns={key: f"md_{key}" for key in taken.intersection(metadata)})
    return pd.concat([runs.astype({"scan_id": "Int64"}), metadata, results], axis=1)
