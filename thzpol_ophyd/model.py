"""The base of typed settings and stored records, and its one-line errors."""

import difflib
from collections.abc import Mapping, Sequence
from typing import Any, Self, get_args

from pydantic import BaseModel, ConfigDict, ValidationError, model_validator

from .errors import InputError

__all__ = ["Model", "suggest"]


def suggest(name: str, known: Sequence[str]) -> str:
    """The end of a message about an unknown name: the nearest known one, or all of them."""
    if close := difflib.get_close_matches(name.lower(), known, n=1):
        return f"did you mean {close[0]!r}?"
    return f"expected one of: {', '.join(known)}" if known else "none is expected here"


class Model(BaseModel):
    """Immutable, finite, and with unknown keys refused."""

    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False)

    @model_validator(mode="before")
    @classmethod
    def _refuse_slips(cls, data: Any) -> Any:
        if isinstance(data, Mapping):
            for key, value in data.items():
                field = cls.model_fields.get(key)
                if field is None and cls.model_config["extra"] == "forbid":
                    hint = suggest(str(key), list(cls.model_fields))
                    raise ValueError(f"unknown key {key!r}; {hint}")
                # pydantic would read `thickness_mm = true` as 1.0.
                if field and isinstance(value, bool) and _is_numeric(field.annotation):
                    raise ValueError(f"{key} must be a number, not {str(value).lower()}")
        return data

    @classmethod
    def parse(cls, data: Any, where: str) -> Self:
        """Validate `data`, or raise an `InputError` that starts with `where`."""
        try:
            return cls.model_validate(data)
        except ValidationError as error:
            raise InputError(f"{where}: {_describe(error)}") from None


def _is_numeric(annotation: Any) -> bool:
    return annotation in (int, float) or any(map(_is_numeric, get_args(annotation)))


def _describe(error: ValidationError) -> str:
    first = error.errors()[0]
    path = "".join(f"[{p + 1}]" if isinstance(p, int) else f".{p}" for p in first["loc"])
    if first["type"] == "value_error":
        cause = first["msg"].removeprefix("Value error, ")
    elif first["type"] == "missing":
        cause = "is missing"
    else:
        cause = f"{first['msg'].removeprefix('Input ')} (got {first['input']!r:.60})"
    return f"{path.lstrip('.')}: {cause}" if path else cause
