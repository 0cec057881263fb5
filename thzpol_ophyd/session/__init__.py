"""Configuration and plugins, wired into a RunEngine: the host's own, or one made for them."""

from ._analysis import analyse_rotation as analyse_rotation
from ._attach import Attachment, attach
from ._engine import DrawingTask
from ._instrument import Instrument
from ._kinds import ROLES
from ._namespace import profile_namespace
from ._plugins import build_displays
from ._session import Session, open_session

__all__ = [
    "ROLES",
    "Attachment",
    "DrawingTask",
    "Instrument",
    "Session",
    "attach",
    "build_displays",
    "open_session",
    "profile_namespace",
]
