"""Live views of a polarimeter that reads spectra."""

import bluesky.plans as bp
import numpy as np
import pytest
from bluesky import RunEngine
from bluesky.callbacks.best_effort import BestEffortCallback
from matplotlib import pyplot
from ophyd.sim import SynAxis

from tests.oracle.spectrometer import Spectrometer, fields, frequencies_thz
from thzpol_ophyd.callbacks import StokesCallback
from thzpol_ophyd.callbacks.curves import LiveCurves
from thzpol_ophyd.callbacks.maps import LiveMaps
from thzpol_ophyd.callbacks.table import LiveStokesTable
from thzpol_ophyd.devices.core import Measurement, PolarimeterDevice, Readout
from thzpol_ophyd.optics import AnalyzerState, AnalyzerStates, Band

BANDS = 101


@pytest.fixture
def engine():
    StokesCallback(made := RunEngine({}))
    return made


@pytest.fixture
def rotation():
    return SynAxis(name="rotation", egu="deg")


@pytest.mark.parametrize(
    ("analyzers_deg", "heading", "row"),
    [
        # The retardance is 72° at 0.8 THz, and the DoLP is its cosine.
        ([0, 45, 90], "0.8 THz", "2 45.00 0.3090 0.000 -0.951 1.0000 -36.00"),
        # Half the retardance is 22.5°, 36° and 49.5°, and the intensity is its squared cosine.
        ([0], "0.5 THz 0.8 THz 1.1 THz", "2 45.00 0.8536 0.6545 0.4218"),
    ],
)
def test_the_table_has_one_line_for_each_point(
    engine, rotation, capsys, monkeypatch, analyzers_deg, heading, row
):
    monkeypatch.setenv("COLUMNS", "80")
    tds = Spectrometer(rotation, BANDS, analyzers_deg=analyzers_deg)
    engine(bp.scan([tds], rotation, 0, 45, 2), LiveStokesTable())
    lines = [" ".join(line.split()) for line in capsys.readouterr().out.splitlines()]
    assert (len(lines), lines[1], lines[-1]) == (5, heading, row)


@pytest.mark.parametrize(("analyzers_deg", "panels"), [([0, 45, 90], 4), ([0], 1)])
def test_the_plot_has_the_latest_point_against_frequency(
    engine, rotation, tmp_path, analyzers_deg, panels
):
    curves = LiveCurves(LiveCurves.Options(snapshot=tmp_path / "curves.png"))
    tds = Spectrometer(rotation, BANDS, analyzers_deg=analyzers_deg)
    engine(bp.scan([tds], rotation, 0, 45, 2), curves)
    curves.refresh(final=True)
    frequency_thz, intensity = curves.figure.axes[0].lines[0].get_data()
    np.testing.assert_allclose(intensity, abs(fields(45, frequency_thz, [0])[:, 0]) ** 2)
    assert (len(curves.figure.axes), len(frequency_thz)) == (panels, BANDS)


def test_a_raster_shows_three_bands(engine, rotation, tmp_path):
    maps = LiveMaps(LiveMaps.Options(snapshot=tmp_path / "maps.png"))
    y, x = SynAxis(name="y", egu="mm"), SynAxis(name="x", egu="mm")
    rotation.set(45).wait()
    engine(
        bp.grid_scan([Spectrometer(rotation, BANDS, coherent=False)], y, 0, 1, 2, x, 0, 1, 2), maps
    )
    maps.refresh(final=True)
    shown = [image.get_array()[1, 1] for panel in maps.figure.axes for image in panel.images]
    dolp = abs(np.cos(np.pi / 2 * frequencies_thz(BANDS)[[25, 50, 75]]))
    assert shown[3:6] == pytest.approx(dolp)


@pytest.mark.filterwarnings("error::UserWarning")
def test_blueskys_own_view_leaves_the_arrays_alone(engine, rotation, capsys):
    before = pyplot.get_fignums()
    engine(bp.scan([Spectrometer(rotation, BANDS)], rotation, 0, 45, 2), BestEffortCallback())
    assert "45.000" in capsys.readouterr().out
    assert pyplot.get_fignums() == before


def test_fields_behind_a_generator_give_each_points_mueller_matrix(engine, capsys):
    angles_deg = [(sent, seen) for sent in (0, 45) for seen in (0, 90)]
    states = AnalyzerStates(
        id="generator",
        bands=[Band(frequency_thz=f, bandwidth=0) for f in (0.5, 1.0)],
        states=[AnalyzerState.at(polarizer_deg=p, analyzer_deg=a) for p, a in angles_deg],
        coherent=True,
        reads_spectra=True,
    )
    # A half-wave plate at 0°, behind a polarizer that passes cos p of the horizontal beam's field.
    sent, seen = np.radians(angles_deg).T
    field = np.tile(np.cos(sent) * np.cos(sent + seen), (2, 1)) + 0j
    device = PolarimeterDevice(Readout(states, name="tds"))
    device.measure = lambda job: Measurement(field, np.full(field.shape, 1e-4))
    engine(bp.count([device]), LiveStokesTable())
    last_rows = [line.split()[:4] for line in capsys.readouterr().out.splitlines()[-4:]]
    assert np.array(last_rows[1:], float) == pytest.approx(np.diag([1, 1, -1, -1])[1:])
