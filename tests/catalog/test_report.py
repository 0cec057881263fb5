"""What a report says of its uncertainties and its methods."""

import html
import re
from importlib.metadata import version


def page_of(store, folder):
    store.report("last", folder / "a.html")
    return html.unescape((folder / "a.html").read_text("utf-8"))


def test_each_band_has_its_whole_uncertainty_and_the_methods_are_told(make_lab, folder):
    lab = make_lab(power=True, flaws=False)
    lab.turn()
    fit = lab.store.fit("last")
    page = page_of(lab.store, folder)
    for band in fit.bands:
        assert f"{band.delta_n:.6f} ± {band.delta_n_total_sd:.1e}<" in page
    (methods,) = re.findall(r"<h2>Methods</h2>\s*<p>(.*?)</p>", page)
    told = ("simulated", "0.41 THz", "135°", "No calibration", "plate model", "thickness 1 ± 0.005")
    assert [text for text in (*told, version("thzpol-ophyd")) if text not in methods] == []
    assert len({*re.findall(r"\[\d\]", methods)}) == page.count("<li>") == 2

    lab.store.add_fit("last", {"delta_n": 0.047, "delta_n_sd": 1e-5, "method": "paper"})
    assert "0.047000 ± 1.0e-05 (statistical only)" in page_of(lab.store, folder)
