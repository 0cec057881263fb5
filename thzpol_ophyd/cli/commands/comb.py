"""`thzpol comb`: the repetition rate and harmonics in a file of raw records."""

import math
from pathlib import Path
from typing import Any

import click

from ...errors import InputError
from .._options import FILE, POSITIVE, out_option
from .._output import reports_json, save_figure, warn
from .._results import number, print_table

_PAPER_SAMPLE_RATE_HZ = 4e9
_PRINTED_HARMONICS = 30


@click.command()
@click.argument("records", type=FILE)
@click.option("--sample-rate-hz", type=POSITIVE, help="[default: from a time column, else 4e9]")
@click.option(
    "--rep-rate-hz",
    type=POSITIVE,
    help="The nominal rate; the true one is sought within 2%.  [default: the strongest comb's]",
)
@out_option
@reports_json
def comb(
    records: Path, sample_rate_hz: float | None, rep_rate_hz: float | None, out: Path | None
) -> dict[str, Any]:
    """Repetition rate, harmonics and contrast of a .npy array or an oscilloscope's CSV."""
    import numpy as np

    from ...comb import find_rep_rate, spectrum
    from ...files import read_records

    file = read_records(records)
    stated_hz, warnings = file.sample_rate_hz, []
    if stated_hz and sample_rate_hz and not math.isclose(stated_hz, sample_rate_hz, rel_tol=1e-3):
        warnings.append(f"the time column says {stated_hz:g} samples a second, and is overruled")
    if not (stated_hz or sample_rate_hz):
        warnings.append("the file has no time column, so 4 GS/s is assumed: give --sample-rate-hz")
    sample_rate_hz = sample_rate_hz or stated_hz or _PAPER_SAMPLE_RATE_HZ
    try:
        rate_hz = find_rep_rate(file.records, sample_rate_hz, rep_rate_hz)
        found = spectrum(file.records, sample_rate_hz, rate_hz)
    except InputError as error:
        raise InputError(f"{records}: {error}") from None
    clipped = 0
    if file.records.dtype == np.int16:
        clipped = int(np.sum((file.records.min(1) <= -32768) | (file.records.max(1) >= 32764)))
    if clipped:
        warnings.append(f"{clipped} of {len(file.records)} records are clipped")
    count, length = file.records.shape
    print(f"{count} × {length:,} samples at {sample_rate_hz / 1e9:.6g} GS/s")
    print(
        f"Repetition rate {rate_hz / 1e6:.6f} MHz, contrast {number(found.contrast_db(), '.1f')} dB"
    )
    rows = enumerate(found.amplitudes[:_PRINTED_HARMONICS], 1)
    print_table(
        ["harmonic", "MHz", "amplitude"],
        ([str(order), f"{order * rate_hz / 1e6:.3f}", f"{value:.5g}"] for order, value in rows),
    )
    for warning in warnings:
        warn(warning)
    if out:
        from ...plotting.noise import comb_figure

        save_figure(comb_figure(file.records[0], sample_rate_hz, found), out, "comb")
    return {
        "rep_rate_hz": rate_hz,
        "sample_rate_hz": sample_rate_hz,
        "amplitudes": found.amplitudes,
        "contrast_db": found.contrast_db(),
        "clipped_records": clipped,
        "warnings": warnings,
    }
