"""Signals with units: settings that are checked, and readings that ask the instrument."""

import threading
import time
from collections.abc import Callable, Sequence
from typing import Any

from ophyd import Signal
from ophyd.status import Status
from pydantic import ConfigDict, TypeAdapter, ValidationError

from ...errors import InputError


def data_key(
    source: str, units: str = "", dtype: str = "number", shape: Sequence[int] = ()
) -> dict[str, Any]:
    """The description of one scalar, or with a `shape` that of an array of 64-bit floats."""
    kind = {"dtype": "array", "dtype_numpy": "<f8"} if shape else {"dtype": dtype}
    return {"source": source, **kind, "shape": list(shape), **({"units": units} if units else {})}


def readings(values: dict[str, Any], timestamp: float | None = None) -> dict[str, dict[str, Any]]:
    timestamp = time.time() if timestamp is None else timestamp
    return {key: {"value": value, "timestamp": timestamp} for key, value in values.items()}


class _WithUnits(Signal):
    def __init__(self, *, units: str = "", **kwargs: Any) -> None:
        super().__init__(**kwargs)
        self.units = units

    def describe(self) -> dict[str, dict[str, Any]]:
        kinds = {bool: "boolean", int: "integer", str: "string"}
        dtype = kinds.get(type(self._readback), "number")
        return {self.name: data_key(f"thzpol:{self.name}", self.units, dtype)}


class Setting(_WithUnits):
    """A signal of the type `accepts`. `on_change` runs after each `put`, and may refuse it."""

    def __init__(self, *, accepts: Any, **kwargs: Any) -> None:
        super().__init__(**kwargs)
        self._adapter = TypeAdapter(accepts, config=ConfigDict(allow_inf_nan=False))
        self.on_change: Callable[[], None] = lambda: None

    def check_value(self, value: Any) -> None:
        self._checked(value)

    def put(self, value: Any, **kwargs: Any) -> None:
        previous = self.get()
        self.show(value)
        try:
            self.on_change()
        except Exception:
            super().put(previous, force=True)
            raise

    def show(self, value: Any) -> None:
        """Take a value that the configuration gave or the instrument read back."""
        super().put(self._checked(value), force=True)

    def set(self, value: Any, **kwargs: Any) -> Status:
        # ophyd would wait for the value to read back unchanged, but instruments round.
        self.put(value)
        status = Status(self)
        status.set_finished()
        return status

    def _checked(self, value: Any) -> Any:
        try:
            return self._adapter.validate_python(value.item() if hasattr(value, "item") else value)
        except ValidationError as error:
            cause = error.errors()[0]["msg"].removeprefix("Input ")
            raise InputError(f"{self.name} {cause} (got {value!r})") from None


class Reading(_WithUnits):
    """A read-only signal. With `ask`, each `get` calls the parent's method of that name,
    and tells the subscribers if the value is new."""

    def __init__(self, *, ask: str | None = None, **kwargs: Any) -> None:
        super().__init__(**kwargs)
        self._ask = ask
        self._metadata["write_access"] = False
        self._told: Any = None
        self._telling = threading.Lock()

    def get(self, **kwargs: Any) -> Any:
        if not self._ask:
            return self._readback
        value = getattr(self.parent, self._ask)()
        # A subscriber that reads this signal must not be called by its own reading.
        if value != self._told and self._telling.acquire(blocking=False):
            try:
                self._told = value
                self.show(value)
            finally:
                self._telling.release()
        else:
            self._store(value)
        return value

    def show(self, value: Any) -> None:
        super().put(value, force=True)

    def _store(self, value: Any) -> None:
        self._readback, self._metadata["timestamp"] = value, time.time()

    def __repr__(self) -> str:
        # ophyd's would ask the instrument.
        return f"Reading(name={self.name!r}, value={self._readback!r})"


class WatchedReading(Reading):
    """A reading that knows whether a suspender which subscribed to it is holding a plan."""

    def __init__(self, **kwargs: Any) -> None:
        self._watchers: list[Any] = []
        super().__init__(**kwargs)

    def show(self, value: Any) -> None:
        if self._watchers:
            super().show(value)
        else:
            # A polarimeter has a dozen of these, and ophyd's `put` is slow even with no subscriber.
            self._store(value)

    @property
    def tripped_suspenders(self) -> list[Any]:
        return [watcher for watcher in self._watchers if getattr(watcher, "tripped", False)]

    def subscribe(self, callback: Any, *arguments: Any, **options: Any) -> Any:
        self._watchers.append(callback)
        # So that the new subscriber is told the present value.
        if len(self._watchers) == 1:
            self.show(self._readback)
        return super().subscribe(callback, *arguments, **options)
