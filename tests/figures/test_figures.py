import itertools
import pickle
import re
import warnings
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st
from matplotlib.colors import to_rgb
from matplotlib.transforms import Bbox

from thzpol_ophyd.analysis import (
    Table,
    fit_birefringence,
    fit_groups,
    fit_maps,
    measure_mueller,
    refit,
    with_stokes,
)
from thzpol_ophyd.cli import _build
from thzpol_ophyd.dataset import build_scan
from thzpol_ophyd.errors import InputError
from thzpol_ophyd.files import write_table
from thzpol_ophyd.optics import PAPER_WHEEL, stokes_behind, two_axis_mueller
from thzpol_ophyd.plotting.compare import compare_figure
from thzpol_ophyd.plotting.curves import curves_figure
from thzpol_ophyd.plotting.figure import panel_figure
from thzpol_ophyd.plotting.maps import maps_figure

ANGLES = np.arange(0.0, 180, 15)
BANDS = np.array(PAPER_WHEEL.frequencies_thz)
IDEAL = {"thickness_mm": 1, "n_ordinary": 2.1, "echoes": False, "bandwidth": 0}
SD = 1e-4


def scan_of(positions, delta_n=0.05, angle_deg=None, name="plate"):
    """An ideal retarder of 1 mm, with noise."""
    angle_deg = positions["angle_deg"] if angle_deg is None else angle_deg
    phase = 2 * np.pi * np.outer(delta_n + 0 * angle_deg, BANDS) / 0.299792458
    light = stokes_behind(two_axis_mueller(1, 1, np.exp(1j * phase)), angle_deg[:, None])
    clean = np.matvec(PAPER_WHEEL.states.nominal_matrices(), light[..., :3])
    noisy = np.random.default_rng(1).normal(clean, SD)
    scan = build_scan(positions, noisy, np.full_like(noisy, SD), PAPER_WHEEL)
    return with_stokes(scan.assign_attrs(sample={"name": name}))


@pytest.fixture(scope="module")
def scan():
    return scan_of({"angle_deg": ANGLES})


@pytest.fixture(scope="module")
def mueller(scan):
    return measure_mueller(scan)


@pytest.fixture(scope="module")
def raster():
    y_mm, x_mm = (each.ravel() for each in np.mgrid[0:2, 0:3].astype(float))
    image = scan_of({"y_mm": y_mm, "x_mm": x_mm}, 0.03 * x_mm, np.full(6, 30.0))
    return image.assign_coords(angle_deg=30.0)


def test_two_panels_fill_a_journals_column_and_give_their_numbers(mueller, tmp_path):
    figure = mueller.plot(panels=["retardance", "diattenuation"], width_mm=85)
    pdf = figure.save(tmp_path / "a.pdf").read_bytes()
    width_points = float(re.search(rb"/MediaBox \[ 0 0 ([\d.]+)", pdf)[1])
    assert (width_points, b"/Type3" in pdf) == (pytest.approx(85 / 25.4 * 72), False)
    assert "retardance (°)" in figure.save(tmp_path / "a.svg").read_text("utf-8")
    assert {panel.yaxis.label.get_fontsize() for panel in figure.axes} == {8}
    table = pd.read_csv(figure.save(tmp_path / "a.csv"))
    assert set(table.panel) == {"retardance", "diattenuation"}
    rows = table[table.panel == "retardance"]
    assert list(rows.y) == pytest.approx(360 * 0.05 * BANDS / 0.299792458, abs=0.2)
    assert list(rows.y_error) == pytest.approx([band.retardance_deg_sd for band in mueller.bands])


def crowded_texts(figure):
    """The labels, headings and legends that leave the page, or touch each other or a panel."""
    figure.draw_without_rendering()
    parts = []
    for panel in figure.axes:
        low, high = sorted(panel.get_xlim())
        numbers = [t for t in panel.get_xticklabels() if low <= t.get_position()[0] <= high]
        texts = (panel.title, panel.xaxis.label, panel.yaxis.label, *numbers)
        parts += [panel.patch, panel.get_legend(), *(t for t in texts if t.get_text())]
    boxes = {part: part.get_window_extent() for part in parts if part and part.get_visible()}
    page = figure.bbox.padded(1)
    outside = [part for part, box in boxes.items() if Bbox.union([page, box]).bounds != page.bounds]
    pairs = itertools.combinations(boxes, 2)
    return outside + [(a, b) for a, b in pairs if boxes[a].padded(-0.5).overlaps(boxes[b])]


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("kind", ["scans", "rasters", "Mueller maps", "fit"])
def test_labels_keep_apart_in_one_column_of_a_journal(kind, scan, raster):
    wide = raster.assign_coords(x_mm=[-10.0, 0, 10], y_mm=[-10.0, 10])
    if kind == "fit":
        fit = refit(scan, with_paper=True, max_delta_n=0.08, **IDEAL)
        figure = fit.plot(panels=["residuals", "spectrum"], width_mm=85)
    elif kind == "Mueller maps":
        turned = [wide.assign_coords(angle_deg=angle) for angle in (0.0, 60.0, 120.0)]
        maps = measure_mueller(turned, centre_mm=(0, 0))
        figure = maps.plot(panels=["diattenuation_axis", "retardance"], width_mm=85)
    else:
        figure = compare_figure([scan if kind == "scans" else wide], width_mm=85)
    assert crowded_texts(figure) == []
    assert not any("\n" in label for label in figure.columns()["x_label"])


def test_a_title_never_parts_a_value_from_its_uncertainty():
    for length in range(20, 45, 3):
        title = f"{'a' * length}: Δn = 0.0461 ± 0.0013"
        figure = panel_figure([{"a": id}], title, {"width_mm": 85}, size_inches=(3, 3))
        assert "Δn = 0.0461 ± 0.0013" in figure.get_suptitle()


def test_a_width_with_no_room_for_the_bands_is_warned_of(raster, caplog):
    maps_figure(raster, panels="dolp", width_mm=40)
    assert "40 mm wide has too little room" in caplog.text


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"panels": "retardence"}, "no panel 'retardence', but only .*retardance"),
        ({"width_mm": 3.3}, "width_mm must be from 40"),
        ({"width": 85}, "no option 'width'"),
    ],
)
def test_a_wrong_option_is_named(mueller, options, words):
    with pytest.raises(InputError, match=words):
        mueller.plot(**options)


@settings(max_examples=10)
@given(st.lists(st.tuples(st.floats(-9, 9), st.floats(0, 2)), min_size=2, max_size=6))
def test_the_numbers_of_bars_and_shades_are_those_that_were_drawn(points):
    y, sd = np.array([*points, (np.nan, 1)]).T
    x = np.arange(len(y))

    def draw(panel):
        panel.errorbar(x, y, sd, label="bars")
        panel.fill_between(x, y - sd, y + sd, label="_shade")
        panel.axhline(3)

    table = pd.DataFrame(panel_figure([{"a": draw}], "", {}, size_inches=(3, 3)).columns())
    assert list(table.series) == ["bars"] * len(points) + ["shade"] * len(points)
    expected = np.tile(np.column_stack([x, y, sd])[:-1], (2, 1))
    assert table[["x", "y", "y_error"]].to_numpy() == pytest.approx(expected, abs=1e-9)


def test_a_maps_numbers_stand_at_their_pixels(raster):
    table = pd.DataFrame(maps_figure(raster, panels="dolp").columns())
    rows = table[table.panel == "dolp, 0.41 THz"]
    expected = [raster.dolp.sel(x_mm=r.x, y_mm=r.y).values[-1] for r in rows.itertuples()]
    assert (len(table), list(rows.value)) == (24, pytest.approx(expected))


def test_a_misfit_is_marked_and_the_papers_method_is_drawn_on_request(scan):
    fit = refit(scan, with_paper=True, **IDEAL)
    assert "the paper's method" in set(fit.plot().columns()["series"])
    plain = replace(fit, paper=None).plot()
    assert "the paper's method" not in set(plain.columns()["series"])
    assert (plain.panel_names[0], "MISFIT" in plain.get_suptitle()) == ("transmission", False)
    # With its analyzers moved on by one, the light seems turned by 45°, which no plate does.
    turned = scan.assign(intensity=scan.intensity.roll(analyzer_deg=1))
    misfit = fit_birefringence(turned, max_delta_n=0.08, **IDEAL).plot(panels="dolp", width_mm=85)
    assert "MISFIT" in misfit.get_suptitle()


def test_a_name_in_any_script_draws_without_a_stream_of_warnings(tmp_path, caplog):
    # Only a fallback font has the script A. No font has the last character, which is unassigned.
    figure = curves_figure(
        scan_of({"angle_deg": ANGLES}, name="дуб 𝒜 木材 $x^$ \u0378"), panels="dolp"
    )
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        for kind in ("png", "pdf"):
            figure.save(tmp_path / f"a.{kind}")
    assert (figure.get_suptitle()[:5], figure.get_suptitle()[-6:]) == ("дуб 𝒜", "$x^$ □")
    assert len([record for record in caplog.records if "No font" in record.message]) == 1


def test_maps_are_a_dataset_that_prints_and_draws_itself(raster):
    maps = fit_maps([raster], **IDEAL)
    assert isinstance(maps, xr.Dataset)
    assert repr(pickle.loads(pickle.dumps(maps))).startswith("Maps from the plate model")
    assert "Data variables" in repr(maps.isel(x_mm=0))
    assert xr.Dataset.from_dict(maps.to_dict()).equals(maps)
    maps.result.maps.attrs["angles_deg"] = [0.0]
    figure = maps.plot()
    assert figure.legends[0].get_texts()[0].get_text() == "undecided"
    for image in (image for panel in figure.axes for image in panel.images):
        colours = image.cmap(np.linspace(0, 1, 256))[:, :3]
        assert np.abs(colours - to_rgb(image.cmap.get_bad())).sum(axis=1).min() > 0.25
        assert image.colorbar.ax.get_ylabel() == image.get_label()
    assert "(°)" in image.get_label()

    maps["mask"][1, 2] = maps.mask_reasons.index("model misfit")
    figure = maps.plot(panels="delta_n")
    (hatched,) = figure.axes[0].patches
    assert list(hatched.get_path().get_extents().extents) == [1.5, 0.5, 2.5, 1.5]
    assert figure.legends[0].get_texts()[1].get_text() == "the model does not fit"


def test_a_series_is_a_dataset_that_prints_and_draws_itself():
    kelvin = np.repeat([80.0, 300.0], len(ANGLES))
    series = scan_of({"<b>": kelvin, "angle_deg": np.tile(ANGLES, 2)}, 0.06 - kelvin / 1e4)
    fits = fit_groups(series, by="<b>", max_delta_n=0.08, **IDEAL)
    assert ("0.052" in repr(fits), max(map(len, repr(fits).splitlines())) <= 100) == (True, True)
    assert ("<table>" in fits._repr_html_(), "<th><b>" in fits._repr_html_()) == (True, False)
    drawn = fits.plot(panels="delta_n").columns()
    assert drawn["y"][:2] == pytest.approx([0.052, 0.03], abs=2e-4)
    assert callable(fits.plot.scatter)


def test_a_wide_table_is_split_to_fit_the_line():
    parts = Table(["THz", *"abcdefgh"], [["0.3", *[str(n) * 20 for n in range(8)]]]).in_parts()
    assert [list(part.header) for part in parts] == [["THz", *"abcd"], ["THz", *"efgh"]]


def test_commands_save_any_format_with_panels_and_numbers(scan, thzpol, folder):
    write_table(scan, "scan.csv")
    thzpol("mueller", "scan.csv", "--format", "pdf").refused("--format", "--out")
    thzpol("mueller", "scan.csv", "--out", "a", "--format", "eps").refused("'pdf'")
    done = thzpol("mueller", "scan.csv", "--out", "a", "--format", "svg", "--each-panel", "--csv")
    names = {path.name for path in (folder / "a").iterdir()}
    assert {"mueller.svg", "mueller-retardance.svg", "mueller-figure.csv"} <= names, done.err

    fit = "fit scan.csv --thickness-mm 1 --no-echoes --bandwidth 0 --max-delta-n 0.08 --json"
    for flags in ([], ["--draw-paper"]):
        done = thzpol(*fit.split(), "--out", "b", "--format", "pdf", "--csv", *flags)
        assert (done.json["figure"][-7:], "paper" in done.json) == ("fit.pdf", True)
        drawn = set(pd.read_csv(folder / "b" / "fit-figure.csv").series)
        assert ("the paper's method" in drawn) == bool(flags)


def test_every_command_with_out_takes_a_format():
    flags = [{flag for each in c.params for flag in each.opts} for c in _build().commands.values()]
    with_out = [each for each in flags if "--out" in each]
    assert len(with_out) > 10
    assert all({"--format", "--csv"} <= each for each in with_out)
