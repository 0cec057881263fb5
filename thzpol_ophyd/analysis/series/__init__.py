"""Measurements against a further variable, such as temperature, voltage or time."""

from ._faraday import measure_faraday as measure_faraday
from ._faraday_result import FaradaySeries as FaradaySeries
from ._fit_groups import fit_group as fit_group
from ._fit_groups import fit_groups as fit_groups
from ._fit_groups import fit_series as fit_series
from ._retardance import RetardanceTrace as RetardanceTrace
from ._retardance import follow_retardance as follow_retardance
from ._series import FittedGroup as FittedGroup
from ._series import Series as Series
