"""The list of runs: a small table, made from the journals, by which runs are found."""

from ._results import ResultRow as ResultRow
from ._results import results_table as results_table
from ._search import Filters, conditions, find_run
from ._summary import RunDescription, RunSummary, fits_in, folded
from ._table import Listing, passing
from ._table import passing_results as passing_results

__all__ = [
    "Filters",
    "Listing",
    "RunDescription",
    "RunSummary",
    "conditions",
    "find_run",
    "fits_in",
    "folded",
    "passing",
]
