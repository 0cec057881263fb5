"""Runs whose readings are spectra, by each route from the device to a file or a server."""

from types import SimpleNamespace

import bluesky.plan_stubs as bps
import bluesky.preprocessors as bpp
import h5py
import numpy as np
import pytest
import xarray as xr
from bluesky import RunEngine
from bluesky_tiled_plugins import TiledWriter
from ophyd.sim import SynAxis

from benchmarks.catalog import stock_catalog
from tests.oracle.spectrometer import SD, Spectrometer, fields, frequencies_thz, traces
from thzpol_ophyd import read_run
from thzpol_ophyd.callbacks import StokesCallback
from thzpol_ophyd.callbacks.publisher import deserialize, serialize
from thzpol_ophyd.catalog import open_store
from thzpol_ophyd.catalog.tiled._replay import Replay
from thzpol_ophyd.dataset import (
    as_points,
    join_scans,
    read_netcdf,
    scan_from_documents,
    with_generator_states,
)
from thzpol_ophyd.errors import InputError

ANGLES_DEG = [0.0, 30.0, 45.0]
# Enough for the journal to pack the fields, while the Stokes values stay digits.
BANDS = 300


def measure(*writers, angles_deg=ANGLES_DEG, **options):
    """The documents of a reading of the empty beam and a turn of the plate."""
    rotation, engine, documents = SynAxis(name="rotation", egu="deg"), RunEngine({}), []
    tds = Spectrometer(rotation, **options)
    for each in (*writers, lambda *pair: documents.append(pair)):
        engine.subscribe(each)
    StokesCallback(engine)

    @bpp.run_decorator(md={"motors": ["rotation"]})
    def plan():
        tds.is_empty = True
        yield from bps.trigger_and_read([tds], name="reference")
        tds.is_empty = False
        for angle_deg in angles_deg:
            yield from bps.mv(rotation, angle_deg)
            yield from bps.trigger_and_read([tds, rotation])

    engine(plan())
    return documents


@pytest.fixture(scope="module")
def run(shared_store):
    documents = measure(shared_store.writer, bands=BANDS)
    uid = documents[0][1]["uid"]
    return SimpleNamespace(uid=uid, documents=documents, scan=shared_store.read(uid))


@pytest.fixture(scope="module")
def server(tmp_path_factory):
    catalog = stock_catalog(tmp_path_factory.mktemp("server"))
    with catalog.context:
        yield catalog


def assert_whole(scan):
    frequency_thz, time_ps = scan["frequency_thz"].values, np.linspace(0, 6, 7)
    expected = [fields(angle, frequency_thz) for angle in ANGLES_DEG]
    np.testing.assert_array_equal(frequency_thz, frequencies_thz(len(frequency_thz)))
    np.testing.assert_array_equal(scan["field_re"] + 1j * scan["field_im"], expected)
    np.testing.assert_allclose(scan["field_sd"], SD)
    np.testing.assert_array_equal(scan["reference_field_re"][0], fields(None, frequency_thz).real)
    assert scan["trace"].dims == ("angle_deg", "analyzer_deg", "trace_time_ps")
    np.testing.assert_array_equal(scan["trace_time_ps"], time_ps)
    np.testing.assert_array_equal(scan["trace"], [traces(a, time_ps) for a in ANGLES_DEG])
    np.testing.assert_array_equal(scan["reference_trace"][0], traces(None, time_ps))


def test_the_journal_and_databroker_give_the_fields_and_the_traces(run, shared_store):
    assert_whole(run.scan)
    assert_whole(read_run(shared_store.catalog[run.uid]))
    assert_whole(scan_from_documents(shared_store.catalog[run.uid].documents()))
    assert [run.scan[name].units for name in ("field_re", "intensity")] == ["V", "V^2"]
    assert shared_store.summary(run.uid).num_points == 3


def test_a_plate_at_45_degrees_gives_its_retardance_as_s3_in_every_place(run, shared_store):
    size = np.sin(np.pi / 2 * frequencies_thz(BANDS))
    stored = shared_store.catalog[run.uid]
    read_back = run.scan["s3"].sel(angle_deg=45).values
    np.testing.assert_allclose(abs(read_back), size)
    np.testing.assert_allclose(stored["primary"]["tds_s3"].read()[-1], read_back)
    np.testing.assert_allclose(stored["stokes"]["s3"].read()[-1], read_back)


def test_spectra_of_power_have_no_fields(store):
    measure(store.writer, coherent=False)
    scan = store.read("last").sel(angle_deg=45)
    assert not {"field_re", "s3"} & set(scan)
    np.testing.assert_allclose(scan["s1"], np.cos(np.pi / 2 * frequencies_thz(5)))


def test_one_analyzer_gives_fields_and_no_stokes_keys(store):
    documents = measure(store.writer, analyzers_deg=[0])
    described = {doc["name"]: doc["data_keys"] for name, doc in documents if name == "descriptor"}
    assert ("stokes" in described, "tds_dolp" in described["primary"]) == (False, False)
    scan = store.read("last")
    np.testing.assert_array_equal(scan["field_im"][1], fields(30, frequencies_thz(5), [0]).imag)


def test_a_coherent_polarimeter_refuses_a_calibration(calibration_turned_by):
    with pytest.raises(InputError, match="tds reads fields, so it takes no calibration"):
        Spectrometer(None).readout.calibration = calibration_turned_by(1)


def test_a_journal_that_a_crash_cut_keeps_its_whole_points(store):
    measure(store.writer, bands=BANDS)
    (path,) = (store.folder / "journal").iterdir()
    stored = path.read_bytes()
    path.write_bytes(stored[: stored.rindex(b"thzpol_float64") + 100])
    with open_store(store.folder) as reopened:
        assert reopened.summary("last").status == "interrupted"
        scan = reopened.read("last")
    expected = [fields(angle, frequencies_thz(BANDS)).imag for angle in ANGLES_DEG[:2]]
    np.testing.assert_array_equal(scan["field_im"], expected)


def test_a_damaged_array_costs_its_point_and_is_named(store):
    measure(store.writer, bands=BANDS)
    (path,) = (store.folder / "journal").iterdir()
    path.write_bytes(b'float64":"?'.join(path.read_bytes().rsplit(b'float64":"', 1)))
    scan = store.read("last")
    assert (scan.sizes["angle_deg"], scan.read_warnings[0].code) == (2, "damaged_run")


def test_exported_documents_are_plain_and_come_back(run, shared_store, store, tmp_path):
    shared_store.export(run.uid, path := tmp_path / "run.jsonl")
    assert "thzpol_float64" not in path.read_text()
    store.import_file(path)
    assert_whole(store.read(run.uid))


def test_published_documents_hold_the_whole_run(run):
    assert_whole(scan_from_documents((n, deserialize(serialize(d))) for n, d in run.documents))


def test_a_server_that_is_sent_the_run_has_all_of_it(run, shared_store, server):
    Replay(shared_store._stored(run.uid).journal, server).advance()
    assert_whole(read_run(server[run.uid]))
    assert_whole(scan_from_documents(server[run.uid].documents()))


def test_a_hosts_own_tiled_writer_keeps_all_of_it(server):
    documents = measure(TiledWriter(server), bands=20)
    assert_whole(read_run(server[documents[0][1]["uid"]]))


def test_nexus_has_the_fields_and_the_traces(run, shared_store, tmp_path):
    shared_store.export(run.uid, path := tmp_path / "run.nxs")
    with h5py.File(path) as file:
        field, trace = file["entry/field_im/field_im"], file["entry/trace"]
        np.testing.assert_array_equal(field[..., 1], fields(30, frequencies_thz(BANDS)).imag)
        np.testing.assert_array_equal(trace["trace"][:, 1], traces(30, trace["trace_time_ps"][:]))
        assert list(trace.attrs["axes"]) == ["analyzer_deg", "angle_deg", "trace_time_ps"]
        named = (field, trace["trace_time_ps"], file["entry/reference_field_re/reference_field_re"])
        assert [each.attrs["units"] for each in named] == ["V", "ps", "V"]


def test_the_traces_stay_with_a_scan_that_is_reshaped_or_saved(run, shared_store, tmp_path):
    scan, trace = run.scan, run.scan["trace"].values
    np.testing.assert_array_equal(as_points(scan)["trace"], trace)
    np.testing.assert_array_equal(join_scans([scan, scan])["trace"][3:], trace)
    behind = with_generator_states(scan.assign_coords(polarizer_deg=0.0))
    np.testing.assert_array_equal(behind["trace"].transpose(..., "trace_time_ps"), trace)
    scan.to_netcdf(tmp_path / "run.nc")
    xr.testing.assert_equal(read_netcdf(tmp_path / "run.nc"), scan)
    shared_store.export(run.uid, table := tmp_path / "run.csv")
    assert "field_re" in table.read_text()


def test_a_result_of_many_bands_is_kept_whole_and_is_listed_and_reported_in_part(
    shared_store, tmp_path, thzpol
):
    uid = measure(shared_store.writer, angles_deg=[0], bands=1)[0][1]["uid"]
    bands = [{"frequency_thz": number, "transmission": 0.5} for number in range(2000)]
    shared_store.add_mueller(uid, {"bands": bands})
    assert shared_store.annotations(uid).mueller["bands"] == bands
    listed = shared_store.catalog[uid].stop["mueller"]
    assert (len(listed["bands"]), listed["bands_left_out"]) == (200, 1800)
    assert [listed["bands"][end]["frequency_thz"] for end in (0, -1)] == [0, 1999]
    assert uid[:8] in thzpol("runs", "--catalog", shared_store.folder).out
    shared_store.report(uid, page := tmp_path / "run.html")
    assert "8 of the 2000 bands" in page.read_text()
    assert page.stat().st_size < 1e6
