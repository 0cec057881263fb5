"""Changing one value in a user's file, with its comments and layout left as they are."""

from pathlib import Path
from typing import Any

import tomlkit
from tomlkit.exceptions import TOMLKitError

from ..errors import InputError


def save_device_setting(path: Path, device: str, key: str, value: float) -> None:
    from ..files._text import MEGABYTE, read_text, write_lines

    path = path.expanduser().resolve()
    try:
        document = tomlkit.parse(read_text(path, MEGABYTE))
    except TOMLKitError as error:
        raise InputError(f"{path}: {error}; write {key} = {value} in [devices.{device}]") from None
    table: Any = document.setdefault("devices", tomlkit.table(is_super_table=True))
    if device not in table:
        table[device] = {}
    table[device][key] = value
    write_lines(path, tomlkit.dumps(document).splitlines())
