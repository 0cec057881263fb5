"""Runs composed with event_model, whose right answers are known in closed form."""

import math
from pathlib import Path

import event_model
import numpy as np
import pytest

from thzpol_ophyd import keys
from thzpol_ophyd._util.uris import path_of_uri
from thzpol_ophyd.analysis import Calibration
from thzpol_ophyd.catalog import open_store
from thzpol_ophyd.devices._array_file import ArrayFile
from thzpol_ophyd.optics import PAPER_WHEEL, analyzer_matrix

NUMBER = {"dtype": "number", "shape": [], "source": "test"}


def malus_reading(aolp_deg):
    """Fully polarized light of unit power, behind each of the wheel's analyzers."""
    filters = np.cos(np.radians(np.array(PAPER_WHEEL.analyzers_deg) - aolp_deg)) ** 2
    values = [5.0, 0.0, *np.tile(filters, len(PAPER_WHEEL.bands)).tolist()]
    reading = dict(zip(keys.intensity_keys("polarimeter", PAPER_WHEEL), values, strict=True))
    return reading | {keys.sd_key(key): 0.001 for key in reading} | {"polarimeter_clipped": 0}


def turned_calibration(by_deg, **changes):
    """Says that every analyzer really stands `by_deg` further on, which adds that to the AoLP."""
    matrix = analyzer_matrix(np.add(PAPER_WHEEL.analyzers_deg, by_deg)).tolist()
    fields = {
        "id": f"turned-{by_deg}",
        "time": 1.0,
        "source": "test",
        "wheel_id": PAPER_WHEEL.id,
        "analyzers_deg": PAPER_WHEEL.analyzers_deg,
        "input_tilt_deg": 0.0,
        "bands": [{"frequency_thz": f, "matrix": matrix} for f in PAPER_WHEEL.frequencies_thz],
    }
    return Calibration(**fields | changes)


@pytest.fixture(scope="session")
def calibration_turned_by():
    return turned_calibration


class Run:
    """Emits a run's documents to `write`, and keeps them."""

    def __init__(self, write, time=None, **md):
        self.documents = []
        self._write = write
        self._streams = {}
        self.bundle = event_model.compose_run(time=time, metadata=md, validate=False)
        self.uid = self.bundle.start_doc["uid"]
        self.emit("start", self.bundle.start_doc)

    def emit(self, name, doc):
        self._write(name, doc)
        self.documents.append((name, doc))

    def stream(self, name, data_keys):
        if name not in self._streams:
            layout = {"polarimeter_wheel": PAPER_WHEEL.model_dump_json()}
            configuration = {
                "data": layout,
                "timestamps": dict.fromkeys(layout, 0.0),
                "data_keys": {key: {**NUMBER, "dtype": "string"} for key in layout},
            }
            self._streams[name] = self.bundle.compose_descriptor(
                name, data_keys, configuration={"polarimeter": configuration}, validate=False
            )
            self.emit("descriptor", self._streams[name].descriptor_doc)
        return self._streams[name]

    def event(self, data, stream="primary", seq_num=None):
        compose = self.stream(stream, dict.fromkeys(data, NUMBER)).compose_event
        self.emit("event", compose(data, dict.fromkeys(data, 1.0), seq_num, validate=False))
        return self

    def point(self, aolp_deg, stream="primary", seq_num=None, **positions):
        data = malus_reading(aolp_deg)
        for motor, position in positions.items():
            data |= {motor: position + 0.001, f"{motor}_setpoint": position}
        return self.event(data, stream, seq_num)

    def stop(self, exit_status="success", reason=""):
        self.emit("stop", self.bundle.compose_stop(exit_status, reason, validate=False))
        return self.uid


@pytest.fixture(scope="session")
def begin():
    return Run


@pytest.fixture(scope="session")
def rotation():
    """Stores a rotation scan whose AoLP is `slope` times its angle. Returns the uid."""

    def write(store, angles=(0, 10, 22.5), slope=0.5, **md):
        md = {"plan_name": "rotation_scan", "sample": {"name": "quartz"}, **md}
        md.setdefault("scan_id", store.next_scan_id())
        run = Run(store.writer, motors=["rotation"], **md)
        for angle in angles:
            run.point(angle * slope, rotation=angle)
        return run.stop()

    return write


@pytest.fixture(scope="session")
def raster():
    """Stores points of a 2 x 3 raster, whose AoLP is 10 x + y. Returns the uid."""
    grid = {"y_mm": [1.0, -1.0], "x_mm": [0.1, 0.2, 0.1 + 0.2]}

    def write(store, points=slice(None), exit_status="success", **md):
        md = {"plan_name": "raster_scan", "scan_id": store.next_scan_id(), **md}
        run = Run(store.writer, axes={"y_mm": "y", "x_mm": "x"}, grid=grid, angle_deg=45, **md)
        for y, x in [(y, x) for y in grid["y_mm"] for x in grid["x_mm"]][points]:
            run.point(10 * x + y, y=y, x=x)
        return run.stop(exit_status)

    return write


@pytest.fixture(scope="session")
def half_wave_rotation():
    """Stores a scan of a plate that turns every band's polarization by twice its angle."""

    def write(store, swing_deg=3, **md):
        sample = {"name": "plate", "thickness_mm": 1.0, "n_ordinary": 2.1}
        md = {"plan_name": "rotation_scan", "sample": sample, **md}
        run = Run(store.writer, motors=["rotation"], scan_id=store.next_scan_id(), **md)
        for angle in range(0, 100, 10):
            run.point(swing_deg * math.sin(math.radians(4 * angle)), rotation=angle)
        return run.stop()

    return write


@pytest.fixture(scope="session")
def array_run():
    """Stores frames in a raw file. Point `repeat` is first measured wrong. Returns uid and file."""

    def write(store, frames, folder=None, repeat=None):
        run, file = Run(store.writer), ArrayFile(folder or store.raw_dir, "frame")
        described = {"n": NUMBER, **file.describe(frames.shape[1:], frames.dtype, "test")}
        descriptor = run.stream("primary", described).descriptor_doc["uid"]
        repeated = [(repeat, -frames[0])] if repeat else []
        for number, frame in [*repeated, *enumerate(frames, 1)]:
            file.hold(frame, volts_per_code=0.5)
            for name, doc in file.collect_asset_docs():
                if name == "stream_resource":
                    path = Path(path_of_uri(doc["uri"]))
                else:
                    doc.update(
                        descriptor=descriptor, seq_nums={"start": number, "stop": number + 1}
                    )
                run.emit(name, doc)
            run.event({"n": number}, seq_num=number)
        file.close()
        return run.stop(), path

    return write


@pytest.fixture
def store(tmp_path):
    with open_store(tmp_path / "runs", index=False) as opened:
        yield opened


@pytest.fixture(scope="session")
def shared_store(tmp_path_factory):
    """One store for many tests: Tiled takes a second to open."""
    with open_store(tmp_path_factory.mktemp("shared") / "my runs é") as opened:
        yield opened
