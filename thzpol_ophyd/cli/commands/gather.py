"""`thzpol gather`: a folder of sweeps or traces, as one table."""

from pathlib import Path
from typing import Any

import click

from ..._util.plain import with_codes
from ...errors import InputError
from .._options import OUTPUT_TABLE, POSITIVE, reverse_time_option
from .._output import reports_json, warn, with_flags


@click.command()
@click.argument("pattern")
@click.option("--save", type=OUTPUT_TABLE, required=True, help="The long table to write.")
@click.option(
    "--reference",
    metavar="FILE|PATTERN",
    help="Divide by the empty beam. Several are interpolated in the order of the files' names.",
)
@click.option(
    "--gate-ps", type=POSITIVE, help="Keep this much after the pulse.  [default: the whole trace]"
)
@reverse_time_option
@click.option("--power", is_flag=True, help="Save |E|², if the phase cannot be trusted.")
@reports_json
def gather(pattern: str, save: Path, **options: Any) -> dict[str, Any]:
    """One table of fields from Touchstone files or traces.

    Put PATTERN in quotes, as in "scan/*_{analyzer_deg}deg.s2p". In it, * is any text, and a
    column's name in braces takes a number from each file's name.
    """
    from ...files import gather_table

    try:
        table = gather_table(pattern, save=save, **options)
    except InputError as error:
        raise InputError(with_flags(str(error))) from None
    names = list(table.columns)
    axes = {
        n: sorted({*table.columns[n].tolist()}) for n in names[: names.index("frequency_thz") + 1]
    }
    print(f"Files: {len(table.files):,}. References: {len(table.references):,}.")
    for name, values in axes.items():
        print(f"{name}: {len(values):,} from {values[0]:g} to {values[-1]:g}")
    for warning in table.warnings:
        warn(warning)
    print(f"Saved {save}")
    result = {"saved": save, "files": table.files, "references": table.references, "axes": axes}
    return with_codes(result | {"warnings": table.warnings})
