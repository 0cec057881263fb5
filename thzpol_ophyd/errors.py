"""The errors and warnings that users meet. Each message is one line that names the cause."""

import os
import traceback

__all__ = ["CatalogError", "InputError", "InstrumentError", "Notice", "ThzpolError"]


class ThzpolError(Exception):
    """Base of every error that the command line reports without a traceback."""

    exit_status = 1

    def _render_traceback_(self) -> list[str]:
        """What IPython and a notebook show in place of the traceback."""
        if os.environ.get("THZPOL_DEBUG"):
            return "".join(traceback.format_exception(self)).splitlines()
        return [f"{type(self).__name__}: {self}"]


class InputError(ThzpolError, ValueError):
    """A bad argument, file or configuration."""

    exit_status = 2


class InstrumentError(ThzpolError, RuntimeError):
    """A device failed, or measured something that cannot be trusted."""

    def __init__(self, device: str, cause: str) -> None:
        super().__init__(device, cause)
        self.device = device
        self.cause = cause

    def __str__(self) -> str:
        return f"{self.device}: {self.cause}"


class CatalogError(ThzpolError, RuntimeError):
    """Runs could not be stored or read back."""


class Notice(str):
    """A result's warning. It is its own text, and `code` names its kind for programs.

    The wording may change between releases, and the code does not.

    >>> Notice("clipped", "2 of 19 points clipped the detector.").code
    'clipped'
    """

    code: str

    def __new__(cls, code: str, text: str) -> "Notice":
        notice = super().__new__(cls, text)
        notice.code = code
        return notice

    def __reduce__(self) -> tuple[type["Notice"], tuple[str, str]]:
        return Notice, (self.code, str(self))


def code_of(warning: str) -> str:
    """A plugin's warning, or one that an earlier release stored, may have no code of its own."""
    return getattr(warning, "code", "other")
