"""Results as the plain data that JSON holds."""

import dataclasses
import math
from collections.abc import Mapping
from pathlib import PurePath
from typing import Any

from ..errors import Notice, code_of

# JSON holds a warning as its text alone, so each list of warnings has a list of codes beside it.
_CODES_OF = {
    "warnings": "warning_codes",
    "read_warnings": "read_warning_codes",
    "setup_warnings": "setup_warning_codes",
}


def plain_json(value: Any, *, keep_nan: bool = False) -> Any:
    """Arrays, tuples, dataclasses and paths as lists, dictionaries and text.

    Strict JSON has no NaN or infinity, so they become None unless `keep_nan` is set.
    """
    if hasattr(value, "tolist"):
        value = value.tolist()
    elif dataclasses.is_dataclass(value) and not isinstance(value, type):
        value = dataclasses.asdict(value)
    if isinstance(value, Mapping):
        return {str(key): plain_json(item, keep_nan=keep_nan) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [plain_json(item, keep_nan=keep_nan) for item in value]
    if isinstance(value, float) and not (keep_nan or math.isfinite(value)):
        return None
    return str(value) if isinstance(value, PurePath) else value


def with_codes(data: Mapping[str, Any]) -> dict[str, Any]:
    """The data with their warnings as plain text, and the warnings' codes in the same order."""
    plain = dict(data)
    for key, codes_key in _CODES_OF.items():
        if isinstance(warnings := data.get(key), list | tuple):
            plain[key] = type(warnings)(map(str, warnings))
            plain[codes_key] = [code_of(each) for each in warnings]
    return plain


def with_notices(data: Mapping[str, Any]) -> dict[str, Any]:
    """The reverse of `with_codes`. Warnings that were stored without codes get "other"."""
    restored = dict(data)
    for key, codes_key in _CODES_OF.items():
        codes = restored.pop(codes_key, None)
        if isinstance(texts := data.get(key), list | tuple):
            if not isinstance(codes, list | tuple) or len(codes) != len(texts):
                codes = ["other"] * len(texts)
            restored[key] = list(map(Notice, codes, texts))
    return restored
