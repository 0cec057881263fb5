"""`python -m thzpol_ophyd` is the `thzpol` command."""

from .cli import main

main()
