"""The materials that can be given by name, at room temperature. See docs/conventions.md."""

import math
from collections.abc import Mapping

import numpy as np

from ..errors import InputError
from ..model import suggest
from ._jones import C_MM_THZ
from ._materials import Material

# The rows are close enough for straight lines to follow an absorption that grows as f².
_ROWS_THZ = (0.1, 0.2, 0.3, 0.4, 0.5, 0.75, 1.0, 1.25, 1.5)

_GOLDSMITH = "Goldsmith, Quasioptical Systems, p. 81 (read at second hand)"
_REVIEW = "Table 1 of the ISRN review 785162 (2013), on microstructured polymer fibres"
_SMITH = "Smith and Loewenstein, doi:10.1364/AO.14.001335"
_RADOMES = "the A121 radar handbook's table of radome materials"
_CONSTANT_LOSS_TANGENT = "Elsewhere the absorption is extrapolated with a constant loss tangent."
_POWER_LAW = "Elsewhere the absorption is the power law through those two values."


def _between(values_by_thz: Mapping[float, float]) -> tuple[float, ...]:
    """A column that is linear between the known values, and constant beyond them."""
    return tuple(np.interp(_ROWS_THZ, list(values_by_thz), list(values_by_thz.values())).tolist())


def _power_law(alpha_per_cm: float, at_thz: float, power: float) -> tuple[float, ...]:
    """A column of absorption that passes through one value and grows as a power of frequency."""
    return tuple(alpha_per_cm * (row_thz / at_thz) ** power for row_thz in _ROWS_THZ)


def _alpha_per_cm(n: float, loss_tangent: float, at_thz: float) -> float:
    """The power absorption that a small loss tangent stands for."""
    return 2 * math.pi * at_thz * n * loss_tangent / (C_MM_THZ / 10)


def _from_loss_tangent(
    n: float, loss_tangent: float, at_thz: float, alpha_at_1_thz_per_cm: float | None = None
) -> tuple[float, ...]:
    """A column of absorption. The loss tangent is constant unless the value at 1 THz is known."""
    alpha_per_cm = _alpha_per_cm(n, loss_tangent, at_thz)
    if alpha_at_1_thz_per_cm is None:
        return _power_law(alpha_per_cm, at_thz, power=1)
    return _power_law(alpha_per_cm, at_thz, math.log(alpha_per_cm / alpha_at_1_thz_per_cm, at_thz))


def _isotropic(
    name: str,
    *,
    n: float | Mapping[float, float],
    n_sd: float,
    alpha_per_cm: tuple[float, ...] = (),
    source: str,
) -> Material:
    """A material with the same index, and the same absorption, along both axes."""
    return Material(
        name=name,
        frequency_thz=_ROWS_THZ,
        n_ordinary=_between(n) if isinstance(n, Mapping) else (n,) * len(_ROWS_THZ),
        alpha_ordinary_per_cm=alpha_per_cm,
        alpha_extraordinary_per_cm=alpha_per_cm,
        n_sd=n_sd,
        source=source,
    )


_CRYSTALS_AND_GLASS = (
    Material(
        name="quartz",
        frequency_thz=(0.1, 0.3, 0.5, 0.75, 1.0, 1.25, 1.5),
        n_ordinary=(2.1064, 2.1066, 2.1069, 2.1076, 2.1085, 2.1097, 2.1112),
        delta_n=(0.0467, 0.0467, 0.0467, 0.0468, 0.0469, 0.0470, 0.0472),
        alpha_ordinary_per_cm=(0.001, 0.008, 0.02, 0.06, 0.13, 0.23, 0.35),
        alpha_extraordinary_per_cm=(0.0, 0.004, 0.01, 0.03, 0.06, 0.15, 0.23),
        n_sd=0.002,
        source="The indices are from a Sellmeier fit for 0.3 to 2 THz in the repository "
        "Owlbearpig/SimsV3. They meet the static 2.106 and 2.153 of doi:10.1007/BF02678278. "
        "That repository attributes the absorption to Grischkowsky et al. (1990). "
        "The indices below 0.3 THz and the absorption below 0.5 THz are extrapolated.",
    ),
    Material(
        name="sapphire",
        frequency_thz=_ROWS_THZ,
        n_ordinary=_between({0.1: 3.0666, 0.3: 3.0670, 0.5: 3.0678, 1.0: 3.0714, 1.5: 3.0775}),
        delta_n=_between({0.1: 0.3412, 0.3: 0.3414, 0.5: 0.3418, 1.0: 0.3442, 1.5: 0.3481}),
        alpha_ordinary_per_cm=_power_law(_alpha_per_cm(3.07, 2.3e-4, 0.145), 0.145, power=2),
        alpha_extraordinary_per_cm=_power_law(_alpha_per_cm(3.41, 1.25e-4, 0.145), 0.145, power=2),
        n_sd=0.01,
        source="The indices are extrapolated from the infrared phonons that the package "
        "hyperbolic_optics lists. They meet the 3.07 and 3.41 at 0.145 THz in Essinger-Hileman's "
        "birefringent_transfer_matrix, whose loss tangents give the absorption, extrapolated as "
        "f². Other waveplate designs take indices as low as 3.047 and 3.361.",
    ),
    _isotropic(
        "silicon",
        n=3.4175,
        n_sd=0.001,
        source="High-resistivity silicon has the customary index 3.4175. The float-zone model of "
        "Franta et al., Appl. Surf. Sci. 421, 405 (2017), gives 3.4173 at 1 THz. "
        "The absorption is left out: it depends on the doping, and is 0.02 /cm in that model.",
    ),
    _isotropic(
        "fused silica",
        n={0.1: 1.949, 0.5: 1.9495, 1.0: 1.951, 1.5: 1.953},
        n_sd=0.01,
        alpha_per_cm=_power_law(10.2, 2.4, power=2),
        source=f"The index is interpolated in f² between 1.949 at 0.06 THz, from {_RADOMES}, and "
        "1.960 at 2.4 THz, from Franta et al., doi:10.1117/12.2227580. The absorption is "
        "extrapolated as f² from their value there. Two plates in the repository "
        "Owlbearpig/SimsV2_1 have indices near 1.94 at 1 THz.",
    ),
)

_POLYMERS = (
    _isotropic(
        "hdpe",
        n=1.525,
        n_sd=0.01,
        alpha_per_cm=_from_loss_tangent(1.519, 3.6e-4, 0.18, alpha_at_1_thz_per_cm=0.3),
        source=f"{_GOLDSMITH} gives 1.519 and the loss near 0.18 THz. {_REVIEW}, gives 1.53 and "
        f"0.3 /cm at 1 THz, or 2 /cm in another report. The index is their mean. {_POWER_LAW}",
    ),
    _isotropic(
        "ptfe",
        n=1.44,
        n_sd=0.01,
        alpha_per_cm=_from_loss_tangent(1.439, 5.3e-4, 0.18, alpha_at_1_thz_per_cm=0.3),
        source=f"{_GOLDSMITH} gives 1.439 and the loss near 0.18 THz. {_REVIEW}, gives 1.45 and "
        f"0.3 /cm at 1 THz, or 2 /cm in another report. {_POWER_LAW}",
    ),
    _isotropic(
        "polypropylene",
        n=1.502,
        n_sd=0.015,
        alpha_per_cm=_from_loss_tangent(1.502, 5.6e-4, 0.18),
        source=f"{_GOLDSMITH} gives the index and the loss for 0.09 to 0.27 THz, and {_RADOMES} "
        f"gives 1.48 at 0.06 THz. The index is taken as constant. {_CONSTANT_LOSS_TANGENT}",
    ),
    _isotropic(
        "tpx",
        n=1.458,
        n_sd=0.01,
        alpha_per_cm=_from_loss_tangent(1.458, 5e-4, 0.17),
        source=f"{_GOLDSMITH} gives the index and the loss for 0.07 to 0.27 THz. The index is "
        f"taken as constant. {_CONSTANT_LOSS_TANGENT} At 1.5 THz, {_SMITH}, give 1.447, and a "
        "far higher absorption of 6 /cm.",
    ),
    _isotropic(
        "polystyrene",
        n=1.59,
        n_sd=0.015,
        alpha_per_cm=_from_loss_tangent(1.59, 20e-4, 0.14),
        source=f"{_GOLDSMITH} gives the index and the loss at 0.14 THz, and {_RADOMES} gives "
        f"1.58 at 0.06 THz. The index is taken as constant. {_CONSTANT_LOSS_TANGENT}",
    ),
    _isotropic(
        "pmma",
        n={0.15: 1.607, 1.0: 1.60},
        n_sd=0.01,
        alpha_per_cm=_from_loss_tangent(1.607, 87e-4, 0.15, alpha_at_1_thz_per_cm=14),
        source=f"{_GOLDSMITH} gives the index and the loss from 0.15 THz, and {_REVIEW}, gives "
        f"both at 1 THz. The index is held constant above that. {_POWER_LAW}",
    ),
    _isotropic(
        "polycarbonate",
        n={0.06: 1.658, 1.0: 1.65},
        n_sd=0.015,
        alpha_per_cm=_power_law(12, 1.0, power=2),
        source=f"The index at 0.06 THz is from {_RADOMES}. {_REVIEW}, gives the index and the "
        "absorption at 1 THz. The index is held constant above that, and the absorption is "
        "extrapolated as f².",
    ),
    _isotropic(
        "coc",
        n=1.52,
        n_sd=0.01,
        alpha_per_cm=_power_law(0.2, 1.0, power=1),
        source=f"{_REVIEW}, gives the index and the absorption of TOPAS at 1 THz. The index is "
        f"taken as constant. {_CONSTANT_LOSS_TANGENT}",
    ),
    _isotropic(
        "pla",
        n={0.2: 1.671, 0.3: 1.666, 0.5: 1.661, 1.0: 1.647, 1.25: 1.635, 1.5: 1.612},
        n_sd=0.02,
        alpha_per_cm=_between(
            {0.1: 0.6, 0.2: 2.1, 0.3: 3.6, 0.5: 9.0, 0.75: 19, 1.0: 33, 1.25: 54, 1.5: 80}
        ),
        source="The values are computed from the differences between the PLA samples, 0.91 to "
        "2.34 mm thick, in the example data of thzpy (Leung and Ward-Berry). They are "
        "extrapolated below 0.2 THz.",
    ),
)

MATERIALS: Mapping[str, Material] = {
    material.name: material for material in (*_CRYSTALS_AND_GLASS, *_POLYMERS)
}

_OTHER_NAMES = {
    "quartz": ("crystal quartz", "crystalline quartz"),
    "silicon": ("si", "hr si", "hrfz si", "high resistivity silicon"),
    "fused silica": ("fused quartz", "quartz glass", "silica"),
    "hdpe": ("polyethylene", "pe", "high density polyethylene"),
    "ptfe": ("teflon", "polytetrafluoroethylene"),
    "polypropylene": ("pp",),
    "tpx": ("polymethylpentene", "pmp"),
    "polystyrene": ("ps",),
    "pmma": ("acrylic", "plexiglas", "plexiglass", "perspex"),
    "polycarbonate": ("pc",),
    "coc": ("topas", "cyclic olefin copolymer"),
    "pla": ("polylactic acid", "polylactide"),
}
_BY_ANY_NAME = {
    **MATERIALS,
    **{other: MATERIALS[name] for name, others in _OTHER_NAMES.items() for other in others},
}


def named_material(name: str) -> Material:
    """Look up a built-in material.

    Parameters
    ----------
    name
        A key of `MATERIALS`, or another usual name such as "Teflon". Capitals do not matter, and a
        hyphen or an underscore counts as a space.

    Returns
    -------
    The material, whose `source` says where its values come from and which are extrapolated.

    >>> named_material("Quartz").is_birefringent
    True
    >>> named_material("Teflon").name
    'ptfe'
    """
    key = " ".join(name.lower().replace("_", " ").replace("-", " ").split())
    if key not in _BY_ANY_NAME:
        raise InputError(f"unknown material {name!r}; {suggest(key, list(_BY_ANY_NAME))}")
    return _BY_ANY_NAME[key]
