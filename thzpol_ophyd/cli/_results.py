"""Printing and saving the results of fits and calibrations."""

import math
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

from ..errors import InputError
from ._output import save_figure, warn

if TYPE_CHECKING:
    import xarray as xr

    from ..analysis import Calibration, Fit
    from ..catalog import Store


def number(value: float | None, form: str) -> str:
    return format(value, form) if value is not None and math.isfinite(value) else "-"


def print_table(header: Sequence[str], rows: Iterable[Sequence[str]]) -> None:
    lines = [header, *rows]
    widths = [max(map(len, column)) for column in zip(*lines, strict=True)]
    print("\n".join("  ".join(map(str.rjust, line, widths)) for line in lines))


def _with_sd(value: float, sd: float | None, most_decimals: int = 8) -> str:
    """The value to the second digit of its uncertainty."""
    if not math.isfinite(value):
        return "-"
    if sd is None or not 0 < sd < math.inf:
        return f"{value:.{min(most_decimals - 1, 5)}f}"
    decimals = min(max(1 - math.floor(math.log10(sd)), 0), most_decimals)
    return f"{round(value, decimals) + 0.0:.{decimals}f} ± {sd:.{decimals}f}"


def report_fit(
    scan: "xr.Dataset",
    *,
    method: str = "full",
    store: "Store | None" = None,
    tds: Path | None = None,
    notes: Sequence[str] = (),
    said: Sequence[str] = (),
    out: Path | None = None,
    **options: Any,
) -> dict[str, Any]:
    """Fit, print, add the fit to the run in `store`, and save fit.png in `out`.

    `options` are those of `fit_birefringence`, `notes` are further warnings, and those in `said`
    are not printed again. The full method shows the paper's beside it,
    and has it under `paper`. The figure always shows both.
    """
    from dataclasses import replace

    from ..analysis import fit_birefringence, fit_paper
    from ..files import read_birefringence

    def attempt(name: str) -> "Fit | None":
        try:
            if name == "full":
                return fit_birefringence(scan, **options)
            shared = ("thickness_mm", "calibration")
            return fit_paper(scan, **{key: options.get(key) for key in shared})
        except InputError:
            if name == method:
                raise
            return None

    spectrum = read_birefringence(tds) if tds else None
    names = (method,) if method == "paper" and not out else (method, *{"full", "paper"} - {method})
    fits = {name: fit for name in names if (fit := attempt(name))}
    fit = replace(fits[method], warnings=(*notes, *fits[method].warnings))
    result = fit.to_dict()
    paper = fits.get("paper") if method == "full" else None
    if paper:
        result["paper"] = paper.to_dict()
    _print_fit(fit, paper)
    for warning in fit.warnings:
        if warning not in said:
            warn(warning)
    if store:
        store.add_fit(scan.attrs["uid"], result)
    if out:
        from ..plotting.fit import fit_figure

        beside = (spectrum.frequency_thz, spectrum.delta_n) if spectrum else None
        figure = fit_figure(scan, fits.get("full"), fits.get("paper"), tds=beside)
        result["figure"] = save_figure(figure, out, "fit")
    return result


def _print_fit(fit: "Fit", paper: "Fit | None") -> None:
    calibration = fit.assumed["calibration"]
    print(
        f"{'Full model' if fit.method == 'full' else 'The method of the paper'}, "
        f"{f'calibration {calibration}' if calibration else 'no calibration'}"
        f"{', SIMULATED data' if fit.assumed['simulated'] else ''}"
    )
    header = ["THz", "ΔAoLP (°)", "retardance (°)", "Δn"]
    rows = [
        [
            f"{band.frequency_thz:g}",
            number(band.delta_aolp_deg, ".3f"),
            number(band.retardance_deg, ".2f"),
            _with_sd(band.delta_n, band.delta_n_sd),
        ]
        for band in fit.bands
    ]
    if paper:
        header.append("Δn, paper's method")
        for row, band in zip(rows, paper.bands, strict=True):
            row.append(number(band.delta_n, ".4f"))
    print_table(header, rows)
    if fit.delta_n_upper_bound is not None:
        print(f"|Δn| < {fit.delta_n_upper_bound:.2g} (95%), no axis")
    elif math.isfinite(fit.delta_n):
        beside = f"; the paper's method: {number(paper.delta_n, '.4f')}" if paper else ""
        print(f"Δn = {_with_sd(fit.delta_n, fit.delta_n_sd)} (statistical){beside}")
    else:
        print("Δn: not found")
    if fit.axis_deg is not None:
        which = "Ordinary axis" if fit.method == "full" else "One axis"
        print(f"{which} at {_with_sd(fit.axis_deg, fit.axis_deg_sd, 3)}°")
    for name, value in fit.fitted.items():
        if f"{name}_sd" in fit.fitted:
            print(f"{name} = {_with_sd(value, fit.fitted[f'{name}_sd'])}")
    for title, terms in (("Statistical", fit.statistical), ("Systematic", fit.systematic)):
        if terms:
            print(f"{title}: {', '.join(f'{name} {sd:.1e}' for name, sd in terms.items())}")
    if fit.systematic:
        print(f"All terms together: ± {fit.delta_n_total_sd:.1e}")
    if goodness := fit.goodness:
        stated = goodness.noise_from == "uncertainties"
        measure = f"χ² {goodness.chi_squared:.4g} for {goodness.dof} degrees of freedom"
        print(
            f"Residuals: {goodness.residual_rms:.1e} of the signal; "
            f"{measure if stated else 'the uncertainties come from them'}"
        )


def report_calibration(
    calibration: "Calibration",
    scan: "xr.Dataset | None" = None,
    *,
    save: Path | None = None,
    out: Path | None = None,
) -> dict[str, Any]:
    """Print, write the file `save`, and save calibration.png of the polarizer's `scan` in `out`."""
    print(
        f"Calibration {calibration.id} of wheel {calibration.wheel_id}"
        f"{', SIMULATED' if calibration.simulated else ''}"
    )
    print_table(
        ["THz", *(f"{a:g}°: gain, error" for a in calibration.analyzers_deg), "condition", "rms"],
        (
            [
                f"{band.frequency_thz:g}",
                *(
                    f"{gain:.3f}, {error_deg:+.2f}°"
                    for gain, error_deg in zip(
                        band.throughput, band.errors_deg(calibration.analyzers_deg), strict=True
                    )
                ),
                number(band.condition_number, ".2f"),
                number(band.residual_rms, ".1e"),
            ]
            for band in calibration.bands
        ),
    )
    tilt = _with_sd(calibration.input_tilt_deg, calibration.input_tilt_sd_deg, 4)
    print(f"The input is {tilt}° off horizontal")
    for warning in calibration.warnings:
        warn(warning)
    result = calibration.model_dump(mode="json")
    result["input_tilt_sd_deg"] = calibration.input_tilt_sd_deg
    if save:
        calibration.save(save)
        print(f"Saved {save}")
    if out and scan is not None:
        from ..plotting.calibration import calibration_figure

        result["figure"] = save_figure(calibration_figure(scan, calibration), out, "calibration")
    return result
