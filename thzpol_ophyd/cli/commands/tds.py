"""`thzpol tds` and `passband`: time-domain traces of a plate or of a filter."""

from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any, Literal

import click

from ...errors import InputError
from .._options import FILE, OUTPUT_TABLE, POSITIVE, out_option, reverse_time_option
from .._output import reports_json, save_figure, warn, with_flags

if TYPE_CHECKING:
    from ...analysis.tds import Trace

_sheet_option = click.option(
    "--sheet",
    "sheets",
    multiple=True,
    metavar="NAME|NUMBER",
    help="The sheet of a workbook. Give it once for all files, or once for each.",
)
_measurement_option = click.option(
    "--measurement",
    "measurements",
    multiple=True,
    metavar="NAME|NUMBER",
    help="The measurement in a .thz or .tprj file. Repeat it for a second sample.",
)
_sample_dataset_option = click.option(
    "--sample-dataset", metavar="NAME|NUMBER", help="The measurement's trace through the sample."
)
_reference_dataset_option = click.option(
    "--reference-dataset", metavar="NAME|NUMBER", help="The measurement's reference trace."
)


@click.command()
@click.argument(
    "files", nargs=-1, required=True, type=FILE, metavar="REFERENCE SAMPLE [[REFERENCE] SAMPLE]"
)
@click.option("--thickness-mm", type=POSITIVE, required=True, help="The sample's thickness.")
@reverse_time_option
@click.option(
    "--echoes",
    type=click.Choice(["auto", "gate", "model"]),
    default="auto",
    help="Cut the sample's echoes off, or model them. auto models those of a thin sample.",
)
@click.option(
    "--gate-ps",
    type=POSITIVE,
    help="Keep this much after each pulse.  [default: up to the first echo, at most 30]",
)
@_sheet_option
@_measurement_option
@_sample_dataset_option
@_reference_dataset_option
@click.option(
    "--save", type=OUTPUT_TABLE, help="Save the results as CSV, also for `thzpol fit --tds`."
)
@click.option(
    "--save-sample", type=OUTPUT_TABLE, help="Save the two axes as a sample for the bench."
)
@out_option
@reports_json
def tds(
    files: tuple[Path, ...],
    thickness_mm: float,
    reverse_time: bool,
    echoes: Literal["auto", "gate", "model"],
    gate_ps: float | None,
    save: Path | None,
    save_sample: Path | None,
    out: Path | None,
    **chosen: Any,
) -> dict[str, Any]:
    """Index, absorption and Δn from time-domain traces.

    Two samples are a plate's two axes, with one reference or one each. A file that holds both
    reference and sample is given twice.
    """
    if not 2 <= len(files) <= 4:
        raise InputError(
            f"give 2 to 4 files, not {len(files)}: REFERENCE SAMPLE [[REFERENCE] SAMPLE]"
        )
    if save_sample and len(files) == 2:
        raise InputError("--save-sample needs two samples, one for each axis")
    from ...analysis.tds import field_transmission, measure_material
    from ...files import MeasuredAxes, write_axes, write_spectra

    pairs = _read_pairs(files, thickness_mm=thickness_mm, **chosen)
    if reverse_time:
        pairs = [(reference.reversed(), sample.reversed()) for reference, sample in pairs]
    try:
        spectra = measure_material(pairs, thickness_mm, echoes=echoes, gate_ps=gate_ps)
    except InputError as error:
        raise InputError(with_flags(str(error))) from None
    print(spectra)
    for warning in spectra.warnings:
        warn(with_flags(warning))
    if save:
        write_spectra(spectra.columns(), save)
        print(f"Saved {save}")
    if save_sample:
        frequency_thz, fields = field_transmission(pairs)
        write_axes(MeasuredAxes(frequency_thz, *fields), save_sample)
        print(f"Saved {save_sample}: {frequency_thz[0]:.2f} to {frequency_thz[-1]:.2f} THz")
    if out:
        save_figure(spectra.plot, out, "tds")
    return spectra.to_dict()


@click.command()
@click.argument("reference", type=FILE)
@click.argument("passed", type=FILE)
@click.argument("crossed", type=FILE, required=False)
@_sheet_option
@_measurement_option
@_sample_dataset_option
@_reference_dataset_option
@click.option(
    "--save", type=OUTPUT_TABLE, help="Save the passband, for a band's `curve` in the wheel."
)
@out_option
@reports_json
def passband(
    reference: Path,
    passed: Path,
    crossed: Path | None,
    save: Path | None,
    out: Path | None,
    **chosen: Any,
) -> dict[str, Any]:
    """A filter's centre, bandwidth and extinction from time-domain traces.

    They are taken through air, through the filter, and through the filter turned by 90°.
    """
    files = [reference, passed, crossed] if crossed else [reference, passed]
    from ...analysis.tds import measure_filter
    from ...files import write_curve

    (air, through), *turned = _read_pairs(files, **chosen)
    response = measure_filter(air, through, *(trace for _, trace in turned))
    print(response)
    for warning in response.warnings:
        warn(warning)
    if save:
        write_curve(response.passband(), save)
        print(f"Saved {save}")
    if out:
        save_figure(response.plot, out, "passband")
    return response.to_dict()


def _read_pairs(
    files: Sequence[Path], measurements: Sequence[str], sheets: Sequence[str], **chosen: Any
) -> list[tuple["Trace", "Trace"]]:
    from ...files import TraceChoice, read_trace_pair

    places = [(0, 1)]
    if len(files) > 2:
        places.append((2 if len(files) == 4 else 0, -1))
    if len(measurements) > len(places):
        raise InputError("give --measurement at most once for each sample")
    if len(sheets) not in (0, 1, len(files)):
        raise InputError(f"give --sheet once, or once for each of the {len(files)} files")
    each: Sequence[str | None] = [*measurements, *measurements] or [None, None]
    # A sheet that is given once is the sample's, and the reference's too if that is a workbook.
    sheet_of: Sequence[str | None] = [*sheets] * len(files) or [None] * len(files)
    return [
        read_trace_pair(
            files[reference],
            files[sample],
            TraceChoice(measurement, **chosen),
            sheet=sheet_of[sample],
            reference_sheet=sheet_of[reference] if len(sheets) > 1 else None,
        )
        for (reference, sample), measurement in zip(places, each, strict=False)
    ]
