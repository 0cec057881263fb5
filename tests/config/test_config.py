import pytest

from thzpol_ophyd.config import load_config
from thzpol_ophyd.errors import InputError

CLEAN = '[sample]\nname = "x-cut é"\nthickness_mm = 2.0\n\n[simulation]\ncentre_mm = [-1, 2]\n'


def test_a_file_holds_only_what_differs_and_lists_are_replaced(tmp_path):
    plate = "[[simulation.plates]]\nthickness_mm = 3\nn_ordinary = 1.5\ndelta_n = 0.01\n"
    (path := tmp_path / "lab.toml").write_text(
        f'{CLEAN}{plate}[catalog]\nlocation = "runs"', "utf-8"
    )
    config = load_config(path)
    assert (config.sample.thickness_mm, config.sample.n_ordinary) == (2, 2.108)
    assert [each.thickness_mm for each in config.simulation.plates] == [3]
    assert config.catalog.location == str(tmp_path / "runs")


@pytest.mark.parametrize(
    "content",
    [
        CLEAN.encode("utf-8-sig"),
        CLEAN.encode("utf-16"),
        CLEAN.replace("\n", "\r\n").encode("cp1252"),
        CLEAN.replace('= "', "= “")
        .replace('"', "”")
        .replace("-1", "−1")
        .replace(" = ", "\u00a0= ")
        .encode(),
    ],
)
def test_as_editors_save_it(tmp_path, content):
    (path := tmp_path / "lab.toml").write_bytes(content)
    config = load_config(path)
    assert (config.sample.name, config.simulation.centre_mm) == ("x-cut é", (-1, 2))


@pytest.mark.parametrize(
    ("content", "words"),
    [
        ("[sample]\nthicknes_mm = 1", "unknown key 'thicknes_mm'; did you mean 'thickness_mm'"),
        ("[samples]", "did you mean 'sample'"),
        ("[sample]\nthickness_mm = 0", "sample.thickness_mm.*greater than 0"),
        ("[sample]\nthickness_mm = 1,5", "line 2.*decimal point"),
        ("[sample]\nthickness_mm = 1 mm", "line 2.*unit"),
        ("[sample]\nthickness_mm = true", "number"),
        ("[sample]\nthickness_mm = nan", "finite"),
        ("[simulation]\nideal = True", "lower case"),
        ("[sample]\n[sample]", "twice"),
        ("[wheel]\nanalyzers_deg = [0, 90, 180]", "cannot fix"),
    ],
)
def test_slips_are_named(tmp_path, content, words):
    (path := tmp_path / "lab.toml").write_text(content)
    with pytest.raises(InputError, match=f"lab.toml.*{words}"):
        load_config(path)
