"""The Stokes stream, and the base of its displays. Each built-in display is a submodule."""

from .._old_names import keep_old_names
from ._display import Point, StokesDisplay
from ._guard import Displays
from ._stokes import StokesCallback as StokesCallback
from ._window import has_screen as has_screen

__all__ = ["Displays", "Point", "StokesDisplay"]

keep_old_names(globals())
