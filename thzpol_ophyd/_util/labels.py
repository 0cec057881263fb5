"""Finding bands and analyzer states by their labels, since xarray may select or sort them."""

from collections.abc import Iterable

# Frequencies in THz and angles in degrees are the same if they agree to this many decimals.
_DECIMALS = 6


def places_of(wanted: Iterable[object], known: Iterable[object]) -> list[int] | None:
    """Where each wanted label stands among the known ones, or None if one is not among them."""
    wanted_keys, known_keys = ([label_key(each) for each in labels] for labels in (wanted, known))
    if wanted_keys == known_keys:
        return list(range(len(known_keys)))
    places = {key: place for place, key in enumerate(known_keys)}
    return [places[key] for key in wanted_keys] if places.keys() >= {*wanted_keys} else None


def label_key(label: object) -> str:
    """Two labels are the same if they have the same key."""
    return f"{label:z.{_DECIMALS}f}" if isinstance(label, float | int) else str(label)
