"""Other labs' measurements in reflection. Their sources and credits are in docs/paper.md."""

import numpy as np
import pandas as pd
import pytest

from thzpol_ophyd.analysis import fit_birefringence, fit_groups, measure_mueller
from thzpol_ophyd.files import read_table
from thzpol_ophyd.optics import Material

NM_THZ, NM_EV = 299792.458, 1239.842


def test_the_air_gaps_behind_a_prism(shared_data, tmp_path):
    table = pd.read_csv(shared_data / "tds-two-channel-prism/reflection-coefficients.csv")
    table.assign(polarizer_deg=45).to_csv(tmp_path / "prism.csv", index=False)
    gap = {"thickness_mm": 0.01, "n_ordinary": 1}
    mirror = {"thickness_mm": 1, "n_ordinary": 1, "conductivity_s_per_m": 4e7}
    sample = {"model": "film", "prism_index": 3.419, "plates": [gap, mirror]}
    scan = read_table(tmp_path / "prism.csv").assign_attrs(sample=sample)
    fits = fit_groups(scan, "gap_um", incidence_deg=30, reflection=True)
    assert len(fits["gap_um"]) == 11
    assert fits["thickness_nm"].values / 1000 == pytest.approx(fits["gap_um"].values, abs=0.4)
    one = measure_mueller(scan.sel(gap_um=4.4), reflection=True).to_dataset()
    assert one["delta_deg"].sel(frequency_thz=[1, 2]).values == pytest.approx(
        [-79.4, -15.3], abs=0.1
    )


def test_the_native_oxide_of_silicon(shared_data, tmp_path):
    folder = shared_data / "ellipsometry-oxide-on-silicon"
    lines = (folder / "complete_ease_example.dat").read_text().splitlines()
    rows = np.array([line.split()[1:5] for line in lines if line.startswith("E\t")], float)
    nm, incidence_deg, psi_deg, delta_deg = rows[(rows[:, 0] >= 2100) & (rows[:, 0] <= 8000)].T
    nm /= 10
    ratio = np.tan(np.radians(psi_deg)) * np.exp(-1j * np.radians(delta_deg))
    common = {"wavelength_nm": nm, "incidence_deg": incidence_deg, "polarizer_deg": 45}
    pd.concat(
        pd.DataFrame({**common, "analyzer_deg": a, "field_re": f.real, "field_im": f.imag})
        for a, f in ((0, ratio), (90, np.ones(len(nm), complex)))
    ).to_csv(tmp_path / "oxide.csv", index=False)

    lines = (folder / "Si_Aspnes.mat").read_text().splitlines()
    numbers = [line.split() for line in lines if line.strip()[:1].isdigit()]
    ev, real, imaginary = np.array([each for each in numbers if len(each) == 3], float).T
    index, known_nm = np.sqrt(real + 1j * imaginary), NM_EV / ev
    known = {"frequency_thz": NM_THZ / known_nm}
    alpha_per_cm = 4 * np.pi * index.imag / (known_nm * 1e-7)
    silicon = Material(
        name="Si", n_ordinary=index.real, alpha_ordinary_per_cm=alpha_per_cm, **known
    )
    oxide = Material(name="oxide", n_ordinary=1.452 + 3600 / known_nm**2, **known)
    plates = [
        {"thickness_mm": 5e-6, "material": oxide.model_dump()},
        {"thickness_mm": 0.5, "material": silicon.model_dump(), "thick": True},
    ]
    scan = read_table(tmp_path / "oxide.csv").assign_attrs(
        sample={"plates": plates, "model": "film"}
    )
    fit = fit_birefringence(scan, reflection=True)
    assert not fit.warnings
    assert fit.fitted["thickness_nm"] == pytest.approx(2.06, abs=0.1)
    assert fit.assumed["incidence_deg"] == [50, 60, 70]
