"""pyElli's 4×4 solver, for layers in our terms. It is slow, and shares nothing with the product."""

import elli
import numpy as np

C_NM_THZ = 299792.458


class _Index(elli.dispersions.base_dispersion.Dispersion):
    """A complex index for each wavelength that is asked for."""

    single_params_template, rep_params_template = {}, {}

    def __init__(self, index):
        super().__init__()
        self._index = index

    def dielectric_function(self, lbda):
        return np.square(self._index) * np.ones(np.shape(lbda), complex)


def _material(ordinary, extraordinary=None, axis_deg=0.0, elevation_deg=0.0):
    if extraordinary is None:
        return elli.IsotropicMaterial(_Index(ordinary))
    material = elli.UniaxialMaterial(_Index(ordinary), _Index(extraordinary))
    azimuth, elevation = np.radians([axis_deg, elevation_deg])
    across = np.array([np.cos(azimuth), np.sin(azimuth), 0.0])
    in_plane = np.array([-np.sin(azimuth), np.cos(azimuth), 0.0])
    optic = np.cos(elevation) * in_plane + [0, 0, np.sin(elevation)]
    material.set_rotation(np.column_stack([across, np.cross(optic, across), optic]))
    return material


def solved(frequency_thz, layers, incidence_deg, prism=1.0, substrate=1.0):
    """pyElli's result. A layer is (thickness_mm, n_o, n_e or None, ordinary axis, elevation)."""
    stack = [elli.Layer(_material(*rest), 1e6 * thickness_mm) for thickness_mm, *rest in layers]
    structure = elli.Structure(_material(prism), stack, _material(substrate))
    return structure.evaluate(C_NM_THZ / np.asarray(frequency_thz), incidence_deg, elli.Solver4x4)


def jones(frequency_thz, layers, incidence_deg, reflection=False, **media):
    """(frequencies, 2, 2), for the fields (p, s)."""
    result = solved(frequency_thz, layers, incidence_deg, **media)
    return result.jones_matrix_r if reflection else result.jones_matrix_t
