"""Defines `RE`, the devices, the plans and `catalog`. Put your own names in a later file."""

from pathlib import Path

from thzpol_ophyd.session import profile_namespace

globals().update(profile_namespace(Path(__file__).resolve().parents[1]))
