"""The one rule by which a command never writes a file that it reads, or one file for two purposes.

Readers claim each file as they open it, and a command claims its outputs while it is parsed. So a
clash shows before any work is done, also with a file that only the configuration names.
"""

import contextlib
import os
from collections.abc import Iterator
from contextvars import ContextVar
from pathlib import Path

from ..errors import InputError

# Each file's identity, and the option that writes it, or None for an input.
_claims: ContextVar[dict[object, str | None] | None] = ContextVar("claims", default=None)


@contextlib.contextmanager
def keeping_claims() -> Iterator[None]:
    """The span of one command. Outside it, as in a user's program, a claim does nothing."""
    token = _claims.set({})
    try:
        yield
    finally:
        _claims.reset(token)


def claim(path: Path, written_by: str | None = None) -> None:
    """Note that the command reads this file or, for the option `written_by`, will write it."""
    if (claims := _claims.get()) is None:
        return
    earlier = claims.setdefault(_identity(path), written_by)
    if earlier == written_by:
        return
    if earlier and written_by:
        raise InputError(f"{path}: both {earlier} and {written_by} would write it; rename one")
    raise InputError(
        f"{path}: is an input of this command, and would be overwritten by "
        f"{earlier or written_by}; choose another name"
    )


def _identity(path: Path) -> object:
    """What all names of one file share, through links and in any letter case."""
    real = Path(os.path.realpath(path))
    with contextlib.suppress(OSError):
        # Some network drives number no files.
        if (status := real.stat()).st_ino:
            return status.st_dev, status.st_ino
    return real
