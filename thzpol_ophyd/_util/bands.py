"""The names of bands, which summaries and figures share."""

from typing import TYPE_CHECKING

if TYPE_CHECKING:
    import xarray as xr


def band_name(frequency_thz: float, wavelength_nm: float | None = None) -> str:
    """A band's name, such as `0.33 THz`. The one band of a table may have no frequency."""
    if wavelength_nm:
        return f"{wavelength_nm:g} nm"
    return f"{frequency_thz:g} THz" if frequency_thz > 0 else "the band"


def band_names(result: "xr.Dataset") -> list[str]:
    """The names of a result's bands, by their wavelengths if they were given by those."""
    coords = (result[k].values for k in ("frequency_thz", "wavelength_nm") if k in result.coords)
    return list(map(band_name, *coords))
