"""Configuration and plugins, wired into a RunEngine: the host's own, or one made for them."""

from .._old_names import keep_old_names
from ._attach import Attachment, attach
from ._engine import DrawingTask as DrawingTask
from ._instrument import Instrument
from ._namespace import profile_namespace as profile_namespace
from ._outcome import is_analysed as is_analysed
from ._plugins import build_displays as build_displays
from ._session import Session, open_session

__all__ = ["Attachment", "Instrument", "Session", "attach", "open_session"]

keep_old_names(globals())
