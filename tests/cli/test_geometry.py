"""The options for the geometry, and what a run keeps when options change its data."""

from pathlib import Path

import pytest

from tests.figures.test_reflection import FEW, INCIDENCES, reflected
from thzpol_ophyd.catalog import open_store
from thzpol_ophyd.files import write_table

pytestmark = pytest.mark.usefixtures("folder")


@pytest.mark.parametrize(
    ("option", "value", "cause"),
    [
        ("--polarizer-deg", 45, "their own polarizer_deg"),
        ("--incidence-deg", 45, "incidence_deg varies"),
    ],
)
def test_an_option_does_not_overrule_a_column(thzpol, option, value, cause):
    Path("t.csv").write_text("incidence_deg,polarizer_deg,i0,i60,i120\n50,45,1,1,1\n60,45,1,1,1\n")
    for command in ("mueller", "fit", "maps"):
        thzpol(command, "t.csv", option, value).refused(cause)


def test_a_run_keeps_no_result_of_changed_data(thzpol):
    def kept():
        with open_store() as store:
            return store.annotations("last")

    thzpol("rotation")
    thzpol("fit", "last", "--thickness-mm", 1.002)
    before = kept()
    for command in ("fit", "mueller"):
        for change in (("--band-thz", 0.3, 0.4), ("--polarizer-deg", 0)):
            outcome = thzpol(command, "last", *change)
            assert (outcome.status, outcome.out.count("does not keep this result")) == (0, 1)
    part = thzpol("fit", "last", "--band-thz", 0.3, 0.4, "--json").json
    assert (len(part["bands"]), part["assumed"]["options"]["thickness_mm"]) == (2, 1.002)
    assert kept() == before
    assert "does not keep" not in thzpol("mueller", "last", "--band-thz", 0.1, 1).out
    assert kept() != before


def test_several_incidences_are_one_fit_unless_by_names_them(thzpol):
    write_table(reflected(FEW[:1], INCIDENCES[:3, None, None]), "t.csv")
    fit = "fit", "t.csv", "--model", "thzpol_ophyd.optics.models:Drude", "--n-ordinary", 3.4
    assert "by" not in thzpol(*fit, "--json").json
    assert thzpol(*fit, "--by", "incidence_deg", "--json").json["by"] == "incidence_deg"
