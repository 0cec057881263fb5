"""Users' files, in and out. docs/files.md says what each reader accepts."""

from .._old_names import keep_old_names
from ._curves import read_curve as read_curve
from ._curves import write_curve as write_curve
from ._frames import read_frame as read_frame
from ._gather import gather
from ._gather import gather_table as gather_table
from ._records import read_records as read_records
from ._samples import read_samples as read_samples
from ._spectra import MeasuredAxes as MeasuredAxes
from ._spectra import read_axes as read_axes
from ._spectra import read_birefringence as read_birefringence
from ._spectra import read_material as read_material
from ._spectra import write_axes as write_axes
from ._spectra import write_spectra as write_spectra
from ._text import MEGABYTE as MEGABYTE
from ._text import read_text as read_text
from ._text import write_lines as write_lines
from ._toml import read_toml as read_toml
from ._traces import TraceChoice as TraceChoice
from ._traces import read_trace_pair as read_trace_pair
from .tables import read_table
from .tables import write_table as write_table

__all__ = ["gather", "read_table"]

keep_old_names(globals())
