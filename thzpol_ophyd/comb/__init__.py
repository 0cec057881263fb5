"""From digitiser records to one intensity per chopper sector."""

from thzpol_ophyd.comb._records import Records

__all__ = ["Records"]
