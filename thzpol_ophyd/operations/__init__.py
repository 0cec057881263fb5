"""Everyday work on the instrument, as functions. The `thzpol` command calls these."""

from .._old_names import keep_old_names
from ..session._monitor import AlignmentReading, monitor
from ._check import CheckLine, Checklist, check_setup
from ._profile import startup_files as startup_files
from ._profile import write_profile as write_profile
from ._scans import find_digitizer_setting as find_digitizer_setting
from ._scans import image_plan as image_plan
from ._scans import run_to_end as run_to_end
from ._scans import stepped_range as stepped_range
from ._stages import StagePosition, home_stages, move_stages, zero_stage
from ._stages import stage_positions as stage_positions
from ._watch import watch

__all__ = [
    "AlignmentReading",
    "CheckLine",
    "Checklist",
    "StagePosition",
    "check_setup",
    "home_stages",
    "monitor",
    "move_stages",
    "watch",
    "zero_stage",
]

keep_old_names(globals())
