"""`thzpol stokes` and `thzpol fit`: from a table or a run to Stokes values, and to Δn."""

from pathlib import Path
from typing import Any

import click

from .._options import (
    FILE,
    catalog_option,
    config_option,
    model_options,
    out_option,
)
from .._output import reports_json, wants_json, warn
from .._results import number, print_table, report_fit
from .._source import calibration_option, open_source, source_argument, with_sample

_FREE = ("thickness", "n-ordinary", "bandwidth", "absorption", "depolarization", "decoherence")
_SHOWN = {"s0": ".6g", "s1": ".6g", "s2": ".6g", "dolp": ".5f", "aolp_deg": ".3f"}
_MAX_MISMATCH = 0.05


@click.command()
@source_argument
@calibration_option
@config_option
@catalog_option
@reports_json
def stokes(
    source: str, calibration: Path | None, config: Path | None, catalog: str | None
) -> dict[str, Any]:
    """Stokes values, DoLP and AoLP of a table or a run."""
    import numpy as np

    from ...analysis import calibration_warnings
    from ...keys import QUANTITIES

    with open_source(source, config, catalog, calibration) as opened:
        scan = opened.scan
    names = [name for name in (*QUANTITIES, "transmission", "transmission_sd") if name in scan]
    frame = scan[names].to_dataframe(dim_order=scan["s0"].dims).dropna(subset="s0").reset_index()
    places = [column for column in frame.columns if column not in names]
    rows = frame[[*places, *names]].to_dict("records")
    if not wants_json():
        forms = {**dict.fromkeys(places, ".10g"), **_SHOWN}
        if "transmission" in names:
            forms["transmission"] = ".4f"
        print_table(list(forms), ([number(r[k], form) for k, form in forms.items()] for r in rows))
    warnings = calibration_warnings(scan)
    mismatch = frame["mismatch"][frame["dolp"].notna() & (frame["s0"] > frame["s0"].max() / 100)]
    if len(mismatch) and (typical := float(np.median(mismatch))) > _MAX_MISMATCH:
        warnings.append(
            f"no light gives these intensities: the analyzers disagree by {typical:.0%} of S0. "
            "Check the order of the columns, and the calibration"
        )
    for warning in warnings:
        warn(warning)
    return {
        "rows": rows,
        "calibration": scan.attrs["calibration"].get("id"),
        "simulated": bool(scan.attrs.get("simulated")),
        "warnings": warnings,
    }


@click.command()
@source_argument
@click.option(
    "--method",
    type=click.Choice(["full", "paper"]),
    default="full",
    help="The model with echoes and passbands, or the paper's match of each band's AoLP swing.",
)
@model_options
@click.option("--free", type=click.Choice(_FREE), multiple=True, help="Fit this too; may repeat.")
@click.option("--tds", type=FILE, help="Draw the Δn from `thzpol tds --save` in the figure too.")
@calibration_option
@config_option
@catalog_option
@out_option
@reports_json
def fit(
    source: str,
    method: str,
    no_echoes: bool,
    tds: Path | None,
    calibration: Path | None,
    config: Path | None,
    catalog: str | None,
    out: Path | None,
    **options: Any,
) -> dict[str, Any]:
    """Birefringence and axis from a rotation scan. A run keeps the result."""
    if tds and not out:
        raise click.UsageError("--tds draws in the figure: give --out DIR too")
    if method == "paper" and options["free"]:
        raise click.UsageError("--free goes with --method full")
    with open_source(source, config, catalog, calibration) as opened:
        scan, notes = with_sample(opened.scan, config, echoes=not no_echoes, **options)
        return report_fit(
            scan,
            method=method,
            store=opened.store,
            tds=tds,
            notes=notes if method == "full" else [],
            out=out,
            echoes=not no_echoes,
            **options,
        )
