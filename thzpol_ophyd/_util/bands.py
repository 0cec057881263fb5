"""The limits and the names of bands, and the few of a spectrum that are shown."""

from typing import TYPE_CHECKING

if TYPE_CHECKING:
    import xarray as xr

MAX_BANDS = 50_000
RANGE_THZ = (0.01, 10.0)
RANGE_TEXT = f"{RANGE_THZ[0]:g} to {RANGE_THZ[1]:g} THz"
# More bands than this are a spectrum, of which summaries, figures and live views show only some.
MANY_BANDS = 12


def is_spectrum(band_count: int) -> bool:
    return band_count > MANY_BANDS


def spread_bands(count: int, most: int = MANY_BANDS, *, inside: bool = False) -> list[int]:
    """The indices of all bands, or of `most` that are spread evenly over them.

    With `inside`, they keep away from the two ends, where a spectrum has the least signal.
    """
    if count <= most:
        return list(range(count))
    if inside:
        return [count * (2 * place + 1) // (2 * most) for place in range(most)]
    return [round(place * (count - 1) / max(most - 1, 1)) for place in range(most)]


def band_name(frequency_thz: float, wavelength_nm: float | None = None) -> str:
    """A band's name, such as `0.33 THz`. The one band of a table may have no frequency."""
    if wavelength_nm:
        return f"{wavelength_nm:g} nm"
    return f"{frequency_thz:g} THz" if frequency_thz > 0 else "the band"


def band_names(result: "xr.Dataset") -> list[str]:
    """The names of a result's bands, by their wavelengths if they were given by those."""
    coords = (result[k].values for k in ("frequency_thz", "wavelength_nm") if k in result.coords)
    return list(map(band_name, *coords))
