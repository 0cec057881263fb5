"""What the first release gave to a program is still given. Its stored runs say what that was."""

import shutil
from pathlib import Path

import pytest

from thzpol_ophyd import open_session, plans


@pytest.fixture(scope="module")
def lab(tmp_path_factory):
    """The first release's folder, in which run 1 is its rotation scan, and the last one is ours."""
    stored = Path(__file__).parent / "stored" / "format-1"
    folder = shutil.copytree(stored, tmp_path_factory.mktemp("first") / "lab")
    with open_session(folder / "instrument.toml") as lab:
        polarimeter, rotation, holder = map(lab.device, ("polarimeter", "rotation", "holder"))
        lab.RE(plans.rotation_scan([polarimeter], rotation, 0, 180, 10, reference=holder))
        yield lab


def key_paths(value, path=()):
    if isinstance(value, dict):
        return {path}.union(*(key_paths(item, (*path, key)) for key, item in value.items()))
    items = value if isinstance(value, list | tuple) else ()
    return {path}.union(*(key_paths(item, path) for item in items))


def document_keys(documents):
    streams, found = {}, set()
    for name, document in documents:
        if name == "descriptor":
            streams[document["uid"]] = document["name"]
        stream = streams.get(document.get("descriptor", document["uid"]))
        found |= key_paths(document, (name, stream))
    return found


def test_every_key_of_its_documents(lab):
    then, now = (document_keys(lab.store.documents(run)) for run in (1, "last"))
    assert ("start", None, "calibration", "bands", "polarizer_leak") in then
    assert then - now == set()


def test_the_numbers_of_the_start_documents_calibration(lab):
    then, now = (next(lab.store.documents(run))[1]["calibration"] for run in (1, "last"))
    assert (now["covariance"], now["warnings"]) == (then["covariance"], then["warnings"])
    assert then["bands"][0].items() <= now["bands"][0].items()


def test_every_key_of_its_fit(lab):
    then, now = (lab.store.annotations(run).fit for run in (1, "last"))
    assert key_paths(then) - key_paths(now) == set()


def test_every_column_of_its_table(lab, tmp_path):
    def columns(path):
        lines = path.read_text("utf-8").splitlines()
        return set(next(line for line in lines if not line.startswith("#")).split(","))

    lab.store.export("last", tmp_path / "run.csv")
    assert columns(lab.config.folder / "exported.csv") <= columns(tmp_path / "run.csv")


def test_the_rows_of_a_small_image(make_lab, capsys):
    lab = make_lab({"callbacks": {"table": True}}, power=True)
    scan = lab.run(lab.raster((0, 1, 2), (0, 1, 2)))
    printed = capsys.readouterr().out
    assert all(f"{dolp:.4f}" in printed for dolp in scan.dolp.values.ravel())
