"""Configuration and plugins, wired into one session."""

from ._instrument import Instrument
from ._namespace import profile_namespace
from ._session import Session, open_session

__all__ = ["Instrument", "Session", "open_session", "profile_namespace"]
