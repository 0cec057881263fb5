"""The angle of incidence in tables, in the names of files, and in exports."""

from pathlib import Path

import h5py
import numpy as np
import pandas as pd
import pytest
import xarray as xr

from thzpol_ophyd.dataset import scan_geometry, scan_positions, with_geometry
from thzpol_ophyd.errors import InputError
from thzpol_ophyd.files import gather, read_table, write_table
from thzpol_ophyd.files.nexus import write_nexus

pytestmark = pytest.mark.usefixtures("folder")


def table(is_wide=False, header="incidence_deg", **axes):
    """Unpolarized light, whose intensity is its angle of incidence."""
    axes |= {"frequency_thz": [0.3, 0.4]} | ({} if is_wide else {"analyzer_deg": [0, 60, 120]})
    rows = pd.MultiIndex.from_product(axes.values(), names=axes).to_frame()
    for name in ("i0", "i60", "i120") if is_wide else ("intensity",):
        rows[name] = rows["incidence_deg"]
    rows.rename(columns={"incidence_deg": header}).to_csv("t.csv", index=False)
    return read_table("t.csv")


@pytest.mark.parametrize("is_wide", [False, True])
@pytest.mark.parametrize("turned", [{}, {"angle_deg": [0, 30, 60]}])
@pytest.mark.parametrize("angles_deg", [[70], [50, 70], [70, 50, 70, 50]])
def test_the_incidence_is_a_position_that_an_export_keeps(is_wide, turned, angles_deg):
    scan = table(is_wide, **turned, incidence_deg=angles_deg)
    assert scan.read_warnings == []
    assert ("incidence_deg" in scan_positions(scan)) == (len(angles_deg) > 1)
    assert (scan["intensity"] == scan.coords["incidence_deg"]).all()
    write_table(with_geometry(scan, reflection=True), "back.csv")
    back = read_table("back.csv")
    xr.testing.assert_equal(back["intensity"], scan["intensity"])
    assert scan_geometry(back).model_dump() == {"incidence_deg": 70, "reflection": True}


def test_other_names_of_the_column_and_angles_that_cannot_be():
    scan = table(header="Angle of incidence (°)", incidence_deg=[30, 40])
    assert scan["incidence_deg"].values.tolist() == [30, 40]
    with pytest.raises(InputError, match="below 90"):
        table(incidence_deg=[45, 135])


def test_the_incidence_is_never_the_analyzers_angle():
    Path("t.csv").write_text("incidence_deg,intensity\n10,1\n20,2\n30,3\n")
    with pytest.raises(InputError, match="analyzer_deg"):
        read_table("t.csv")
    Path("t.csv").write_text("incidence_deg,field_re,field_im\n10,1,0\n20,2,0\n")
    assert read_table("t.csv", detector_axis_deg=45)["field_re"].dims[0] == "incidence_deg"


def test_the_incidence_in_the_names_of_files():
    for incidence, analyzer in np.ndindex(2, 2):
        name = f"{30 + 10 * incidence}_{90 * analyzer}.s2p"
        Path(name).write_text(f"# GHz S RI R 50\n75 0 0 {1 + incidence} 0 0 0 0 0\n")
    scan = gather("{incidence_deg}_{analyzer_deg}.s2p")
    assert scan["field_re"].sel(incidence_deg=40).values.tolist() == [[2, 2]]


@pytest.mark.parametrize(("angles_deg", "stated_deg"), [([70], 65), ([50, 70], None)])
def test_nexus_has_the_geometry(angles_deg, stated_deg):
    validation = pytest.importorskip("pynxtools.dataconverter.validation")
    scan = with_geometry(table(incidence_deg=angles_deg), stated_deg, reflection=True)
    write_nexus(scan, "a.nxs", start_time=0)
    with h5py.File("a.nxs") as file:
        entry = file["entry"]
        assert entry["experiment_type"].asstr()[()] == "reflection spectroscopy"
        assert entry["instrument/angle_of_incidence"][()].tolist() == (stated_deg or angles_deg)
        definition = entry["definition"].asstr()[()]
        assert validation.validate_hdf_group_against(
            definition, entry, "a.nxs", ignore_undocumented=True
        )


def test_a_table_of_powers_keeps_columns_that_are_named_like_a_spectrums():
    rows = "".join(f"{a},0.23,1,1,1,1,{a / 10},0\n" for a in (0, 10, 20))
    Path("t.csv").write_text("angle_deg,frequency_thz,i0,i45,i90,i135,field_sd,bandwidth\n" + rows)
    write_table(scan := read_table("t.csv"), "back.csv")
    for each in (scan, read_table("back.csv")):
        assert each["field_sd"].values.tolist() == [0, 1, 2]
        assert each["bandwidth"].values.tolist() == [0, 0, 0]
        assert "wheel" in each.attrs
