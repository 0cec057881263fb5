"""Several runs in one figure, on common scales."""

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
from matplotlib.figure import Figure

from ..errors import InputError
from .titles import run_title

if TYPE_CHECKING:
    import xarray as xr

MAX_SCANS = 10
_MARKERS = "osD^v<>PXh"
_LABELS = {
    "angle_deg": "sample angle (°)",
    "x_mm": "x (mm)",
    "y_mm": "y (mm)",
    "dolp": "DoLP",
    "aolp_deg": "AoLP (°)",
}


def _axes_of(scan: "xr.Dataset") -> list[str]:
    return [str(dim) for dim in scan["dolp"].dims[:-1]]


def compare_figure(
    scans: Sequence["xr.Dataset"], fits: Sequence[Mapping[str, Any] | None] = ()
) -> Figure:
    """DoLP and AoLP, band by band, of scans that have the same axes.

    Curves are laid over each other, and rasters stand side by side. `fits` adds each scan's Δn to
    its name.
    """
    if not 1 <= len(scans) <= MAX_SCANS:
        raise InputError(f"one figure compares at most {MAX_SCANS} runs, not {len(scans)}")
    axes = _axes_of(scans[0])
    for scan in scans:
        if _axes_of(scan) != axes or (len(axes) > 1 and axes != ["y_mm", "x_mm"]):
            kinds = "; ".join(f"{run_title(s.attrs)}: {', '.join(_axes_of(s))}" for s in scans)
            raise InputError(f"runs are compared along one common axis, or as rasters ({kinds})")
    names = [_name(scan, fits[i] if i < len(fits) else None) for i, scan in enumerate(scans)]
    bands = sorted({band for scan in scans for band in scan["frequency_thz"].values.tolist()})
    if len(axes) == 1:
        return _curves(scans, names, bands, axes[0])
    return _maps(scans, names, bands)


def _name(scan: "xr.Dataset", fit: Mapping[str, Any] | None) -> str:
    name = run_title(scan.attrs) or str(scan.attrs.get("uid", ""))[:8]
    delta_n, sd = ((fit or {}).get(key) for key in ("delta_n", "delta_n_sd"))
    if isinstance(delta_n, float):
        name += f": Δn = {delta_n:.5f}" + (f" ± {sd:.2g}" if isinstance(sd, float) else "")
    return name


def _curves(
    scans: Sequence["xr.Dataset"], names: list[str], bands: list[float], axis: str
) -> Figure:
    size = (max(8.0, 2.8 * len(bands)), 5.5 + 0.22 * len(scans))
    figure = Figure(figsize=size, layout="constrained")
    panels = figure.subplots(2, len(bands), sharex=True, sharey="row", squeeze=False)
    handles = []
    for index, scan in enumerate(scans):
        style: dict[str, Any] = {"color": f"C{index}", "marker": _MARKERS[index], "ms": 4, "lw": 1}
        for band in scan["frequency_thz"].values.tolist():
            for row, quantity in zip(panels, ("dolp", "aolp_deg"), strict=True):
                values = scan[quantity].sel(frequency_thz=band).values
                (line,) = row[bands.index(band)].plot(scan[axis].values, values, **style)
        handles.append(line)
    for top, bottom, band in zip(*panels, bands, strict=True):
        top.set_title(f"{band:g} THz")
        bottom.set_xlabel(_LABELS.get(axis, axis))
    panels[0, 0].set_ylabel(_LABELS["dolp"])
    panels[1, 0].set_ylabel(_LABELS["aolp_deg"])
    for panel in panels.flat:
        panel.grid(alpha=0.3)
        panel.ticklabel_format(useOffset=False)
    # Names are set afterwards: a legend would drop one that starts with an underscore.
    legend = figure.legend(handles, ["run"] * len(handles), loc="outside lower left", frameon=False)
    for text, name in zip(legend.get_texts(), names, strict=True):
        text.set(text=name, parse_math=False)
    return figure


def _edges_mm(centres_mm: Any) -> Any:
    if len(centres_mm) == 1:
        return centres_mm + np.array([-0.5, 0.5])
    padded = np.pad(centres_mm, 1, mode="reflect", reflect_type="odd")
    return (padded[1:] + padded[:-1]) / 2


def _maps(scans: Sequence["xr.Dataset"], names: list[str], bands: list[float]) -> Figure:
    figure = Figure(figsize=(2 + 3.6 * len(bands), 2.5 * len(scans)), layout="constrained")
    largest_deg = max(float(np.abs(scan["aolp_deg"].fillna(0)).max()) for scan in scans) or 1.0
    styles: dict[str, dict[str, Any]] = {
        "dolp": {"cmap": "viridis", "vmin": 0, "vmax": 1},
        "aolp_deg": {"cmap": "coolwarm", "vmin": -largest_deg, "vmax": largest_deg},
    }
    rows = figure.subfigures(len(scans), 1, squeeze=False)[:, 0]
    for row, scan, name in zip(rows, scans, names, strict=True):
        turned = f", at {float(scan['angle_deg']):g}°" if "angle_deg" in scan.coords else ""
        row.suptitle(name + turned, parse_math=False)
        panels = row.subplots(1, 2 * len(bands), sharex=True, sharey=True).reshape(2, -1)
        edges = [_edges_mm(scan[axis].values) for axis in ("x_mm", "y_mm")]
        for group, (quantity, style) in zip(panels, styles.items(), strict=True):
            images = scan[quantity].reindex(frequency_thz=bands).transpose("frequency_thz", ...)
            for panel, band, image in zip(group, bands, images.values, strict=True):
                mesh = panel.pcolormesh(*edges, image, **style)
                panel.set(title=f"{band:g} THz", xlabel=_LABELS["x_mm"], aspect="equal")
            row.colorbar(mesh, ax=group, label=_LABELS[quantity], shrink=0.8)
        panels[0, 0].set_ylabel(_LABELS["y_mm"])
    return figure
