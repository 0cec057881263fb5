"""Titles that say what was measured, and whether it was simulated."""

from collections.abc import Mapping
from typing import Any

_MAX_NAME = 60


def run_title(about: Mapping[str, Any]) -> str:
    """From a start document or a scan's attributes. Draw it with `parse_math=False`."""
    sample = about.get("sample")
    name = str(sample.get("name", "") if isinstance(sample, Mapping) else sample or "")
    parts = [" ".join(name.split())[:_MAX_NAME]]
    if about.get("scan_id") is not None:
        parts.append(f"scan {about['scan_id']}")
    if about.get("simulated"):
        parts.append("SIMULATED")
    return ", ".join(filter(None, parts))
