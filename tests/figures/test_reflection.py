"""Figures of a bare surface in reflection, against Fresnel's formulas."""

import numpy as np
import pandas as pd
import pytest

from tests.oracle.fields import noisy, scan_of
from thzpol_ophyd.analysis import fit_birefringence, measure_mueller
from thzpol_ophyd.dataset import with_geometry

INDEX = 3.4 + 0.5j
ANALYZERS = np.array([-45.0, 0.0, 45.0, 90.0])
FEW, MANY = np.array([0.3, 0.5]), np.linspace(0.2, 1.6, 15).round(4)
INCIDENCES = np.arange(40.0, 81.0, 10.0)


def fresnel(incidence_deg):
    sin, cos = np.sin(np.radians(incidence_deg)), np.cos(np.radians(incidence_deg))
    inside = np.sqrt(INDEX**2 - sin**2)
    return (INDEX**2 * cos - inside) / (INDEX**2 * cos + inside), (cos - inside) / (cos + inside)


def psi_deg(incidence_deg):
    return np.degrees(np.arctan(abs(np.divide(*fresnel(incidence_deg)))))


def reflected(thz, incidence_deg, **positions):
    """Fields behind a polarizer at 45°."""
    count = max(map(np.size, (incidence_deg, *positions.values())))
    p, s = fresnel(incidence_deg * np.ones(count)[:, None, None] + 0 * thz[:, None])
    field = (p * np.cos(np.radians(ANALYZERS)) + s * np.sin(np.radians(ANALYZERS))) / 2
    field = noisy(field, 1e-4, np.random.default_rng(0))
    stated_deg = None if np.size(incidence_deg) > 1 else incidence_deg
    if stated_deg is None:
        positions["incidence_deg"] = np.ravel(incidence_deg)
    scan = scan_of(positions, field, thz, ANALYZERS, sd=1e-4).assign_coords(polarizer_deg=45.0)
    return with_geometry(scan, stated_deg, reflection=True)


def drawn(figure):
    return pd.DataFrame(figure.columns()).set_index("panel")


@pytest.mark.parametrize("thz", [FEW, MANY])
def test_psi_and_the_index_against_frequency(thz):
    result = measure_mueller(reflected(thz, 70))
    table = drawn(result.plot())
    assert set(table.loc["psi"].x) == set(thz)
    assert table.loc["psi"].y.values == pytest.approx(psi_deg(70), abs=0.05)
    assert table.loc["pseudo_kappa"].y.values == pytest.approx(INDEX.imag, abs=0.01)
    assert "m22" in result.plot(elements=True).panel_names


def test_psi_against_the_incidence():
    table = drawn(measure_mueller(reflected(FEW, INCIDENCES[:, None, None])).plot()).loc["psi"]
    assert set(table.x_label) == {"angle of incidence (°)"}
    assert table.y.values == pytest.approx(psi_deg(table.x.values), abs=0.05)


def test_maps_of_a_reflection():
    y_mm, x_mm = np.mgrid[:2, :3].reshape(2, -1)
    table = drawn(measure_mueller(reflected(FEW, 70, y_mm=y_mm, x_mm=x_mm)).plot())
    assert table.loc["psi, 0.3 THz"].value.values == pytest.approx([psi_deg(70)] * 6, abs=0.05)


def surface_fit(scan):
    return fit_birefringence(scan, model="thzpol_ophyd.optics.models:Drude", n_ordinary=3.4)


def aolp_deg(incidence_deg):
    p, s = fresnel(incidence_deg)
    return np.degrees(np.arctan2(2 * (p * s.conjugate()).real, abs(p) ** 2 - abs(s) ** 2)) / 2


@pytest.mark.parametrize("angles_deg", [[0.0], [0.0, 40.0]])
def test_a_fit_over_the_incidence_is_drawn_against_it(angles_deg):
    incidence_deg, angle_deg = (each.ravel() for each in np.meshgrid(INCIDENCES, angles_deg))
    scan = reflected(FEW[:1], incidence_deg[:, None, None], angle_deg=angle_deg)
    table = drawn(surface_fit(scan).plot())
    assert set(table.loc[["aolp", "residuals"]].x_label) == {"angle of incidence (°)"}
    model = table.loc["aolp"].query("series == '0.3 THz, model'").dropna(subset="y")
    assert (model.x.min(), model.x.max()) == (40, 80)
    assert model.y.values == pytest.approx(aolp_deg(model.x.values), abs=0.5)


def test_a_fit_of_a_spectrum_at_rest_is_drawn_against_frequency():
    table = drawn(surface_fit(reflected(MANY, 70)).plot()).loc["aolp"].query("series == 'measured'")
    assert list(table.x) == list(MANY)
    assert table.y.values == pytest.approx(aolp_deg(70), abs=0.1)
