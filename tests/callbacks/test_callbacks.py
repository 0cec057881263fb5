import io
import sys

import numpy as np
import pytest
from bluesky.callbacks import LiveTable
from matplotlib import pyplot

from thzpol_ophyd import plans
from thzpol_ophyd.callbacks import Displays
from thzpol_ophyd.callbacks.maps import LiveMaps


def test_the_stokes_stream_is_eq_3_to_7_of_each_reading(make_lab):
    lab = make_lab(flaws=False)
    lab.turn(30, 30, 1)
    order = [d.get("name") for name, d in lab.documents if name == "descriptor"]
    assert order == ["baseline", "primary", "stokes"]
    primary, stokes = (
        d["data"] for n, d in lab.documents if n == "event" and "rotation_setpoint" in d["data"]
    )
    i0, i45, i90, i135 = (primary[f"polarimeter_i{a}_370ghz"] for a in (0, 45, 90, 135))
    assert (stokes["s1_370ghz"], stokes["s2_370ghz"]) == pytest.approx((i0 - i90, i45 - i135))
    assert stokes["s0_370ghz"] == pytest.approx(i0 + i90, rel=1e-3)
    assert stokes["aolp_deg_370ghz"] == pytest.approx(
        np.degrees(np.arctan((i45 - i135) / (i0 - i90))) / 2
    )
    assert 0 < stokes["aolp_deg_sd_370ghz"] < 0.05
    assert stokes["rotation"] == 30


def test_a_stock_table_given_to_one_plan_sees_the_stream(make_lab):
    lab, lines = make_lab(ideal=True), []
    table = LiveTable(["dolp_410ghz"], stream_name="stokes", out=lines.append)
    lab.RE(plans.rotation_scan([lab.polarimeter], lab.rotation, 45, 45, 1), table)
    assert any("0.9195" in line or "0.9196" in line for line in lines)


@pytest.mark.parametrize("columns", [80, 45])
def test_the_table_fits_the_terminal(make_lab, capsys, monkeypatch, columns):
    monkeypatch.setenv("COLUMNS", str(columns))
    lab = make_lab({"callbacks": {"table": True}}, power=True)
    scan = lab.turn(30, 30, 1)
    out = capsys.readouterr().out
    assert max(map(len, out.splitlines()[1:])) < columns
    assert all(f"{dolp:.4f}" in out for dolp in scan.dolp.values.ravel())
    assert "simulated" in out


def test_the_table_says_where_there_is_no_light(make_lab, capsys):
    make_lab({"callbacks": {"table": True}}, power=True, specimen="opaque").turn(30, 30, 1)
    assert capsys.readouterr().out.splitlines()[3].split()[2:] == [*"-" * 8, "no", "light"]


def test_the_progress_bar_shows_the_time_left(make_lab, monkeypatch):
    class Terminal(io.StringIO):
        def isatty(self):
            return True

    monkeypatch.setattr(sys, "stderr", terminal := Terminal())
    make_lab({"callbacks": {"progress": True}}, power=True).turn(num=3)
    assert "/3 points" in terminal.getvalue()
    assert "left" in terminal.getvalue()


def test_live_curves_show_the_runs_numbers_without_a_screen(make_lab, tmp_path):
    lab = make_lab({"callbacks": {"curves": {"snapshot": tmp_path / "live.png"}}}, power=True)
    scan = lab.turn(90, 0, 4)
    panel = next(a for a in lab.callbacks["curves"].figure.axes if a.get_ylabel() == "AoLP (°)")
    assert (
        pytest.approx(scan.aolp_deg.values)
        == np.array([line.get_ydata() for line in panel.lines]).T
    )
    assert (tmp_path / "live.png").read_bytes().startswith(b"\x89PNG")


def test_live_maps_mask_the_dark_and_redraw_on_a_timer(make_lab, tmp_path):
    options = {"snapshot": tmp_path / "live.png", "interval_s": 1000}
    lab = make_lab({"callbacks": {"maps": options}}, power=True, specimen="opaque")
    maps, drawn = lab.callbacks["maps"], []
    draw = maps.draw
    maps.draw = lambda figure: (drawn.append(1), draw(figure))
    lab.run(lab.raster((0, 1, 2), (20, 0, 11), 0))
    assert len(drawn) <= 2
    dolp = maps.figure.axes[4].images[0].get_array()
    assert dolp.mask[0, [0, -1]].tolist() == [True, False]


def test_repainted_maps_look_as_if_they_were_drawn_whole(make_lab, monkeypatch):
    monkeypatch.setattr("thzpol_ophyd.callbacks._window.has_screen", lambda: True)
    monkeypatch.setattr("matplotlib.figure.Figure.show", lambda *_: None)
    lab, maps = (
        make_lab({"callbacks": {"maps": {"window": False}}}, power=True, size_mm=10),
        LiveMaps(),
    )
    lab.run(lab.raster((0, 1, 2), (0, 12, 4)))
    whole_drawings = []
    monkeypatch.setattr("thzpol_ophyd.callbacks._window._DRAWING_SHARE", np.inf)
    maps.options = maps.Options(interval_s=1e-9)
    for name, document in lab.documents:
        maps(name, document)
        maps.refresh()
        if maps.figure and not whole_drawings:
            maps.figure.canvas.mpl_connect("draw_event", whole_drawings.append)
            whole_drawings.append("the first")
    assert whole_drawings == ["the first"]
    repainted = np.array(maps.figure.canvas.buffer_rgba(), int)
    maps.figure.canvas.draw()
    difference = np.abs(repainted - np.array(maps.figure.canvas.buffer_rgba())).max(axis=2)
    pyplot.close(maps.figure)
    assert (difference > 64).sum() == 0


def test_points_may_come_while_a_window_opens(make_lab, monkeypatch):
    lab = make_lab({"callbacks": {"maps": {"window": False}}}, power=True)
    lab.run(lab.raster((0, 1, 2), (0, 1, 2)))
    displays, documents = Displays({"maps": (maps := LiveMaps())}), iter(lab.documents)

    def serve_events(*_):
        for name, document in documents:
            displays(name, document)
            displays.refresh(final=name == "stop")

    monkeypatch.setattr("thzpol_ophyd.callbacks._window.has_screen", lambda: True)
    monkeypatch.setattr("matplotlib.figure.Figure.show", lambda *_: None)
    monkeypatch.setattr("matplotlib.backend_bases.FigureCanvasBase.flush_events", serve_events)
    serve_events()
    pyplot.close(maps.figure)
    assert maps.figure.axes[0].images[0].get_array().count() == 4


def test_no_display_can_end_a_scan(make_lab, tmp_path, monkeypatch, capsys):
    monkeypatch.delenv("THZPOL_DEBUG")
    lab = make_lab(
        {"callbacks": {"curves": {"snapshot": tmp_path / "no folder" / "a.png"}}}, power=True
    )
    lab.callbacks["mine"] = lambda name, document: 1 / (name != "event")
    assert lab.turn().sizes["angle_deg"] == 10
    err = capsys.readouterr().err
    assert (err.count("'mine' failed"), err.count("'curves' failed"), "Traceback" in err) == (
        1,
        1,
        False,
    )
