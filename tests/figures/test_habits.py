import openpyxl
import pytest

from thzpol_ophyd.errors import InputError
from thzpol_ophyd.files import read_samples
from thzpol_ophyd.session import profile_namespace

QUICK = """
[devices.digitizer]
driver = "sim-power"
[simulation]
ideal = true
"""


def test_commands_use_the_configuration_of_a_new_folder_and_say_so(thzpol, folder, monkeypatch):
    thzpol("init", "lab")
    (folder / "lab" / "notes").mkdir()
    for inside in ("lab", "lab/notes"):
        monkeypatch.chdir(folder / inside)
        listed = thzpol("runs")
        assert str(folder / "lab" / "runs") in listed.out
        assert listed.err == f"Using the configuration {folder / 'lab' / 'instrument.toml'}\n"

    monkeypatch.chdir(folder / "lab")
    (folder / "other.toml").write_text('[catalog]\nlocation = "elsewhere"')
    given = thzpol("runs", "--config", folder / "other.toml")
    assert ("elsewhere" in given.out, given.err) == (True, "")

    (folder / "lab" / "thzpol-folder.txt").unlink()
    older = thzpol("runs")
    assert (str(folder / "data") in older.out, "--config instrument.toml" in older.err) == (
        True,
        True,
    )


def test_the_shell_has_the_analysis_and_one_call_refits_and_keeps(folder, monkeypatch):
    (folder / "quick.toml").write_text(QUICK)
    monkeypatch.setenv("THZPOL_CONFIG", str(folder / "quick.toml"))
    monkeypatch.delenv("THZPOL_CATALOG", raising=False)
    names = profile_namespace()
    with names["lab"] as lab:
        del lab.callbacks["analysis"]
        exec("RE(rotation_scan([polarimeter], rotation, 0, 90, 7))", names)
        assert eval('measure_mueller(lab.store.read("last"))', names).angles == 7
        fit = lab.refit(thickness_mm=0.5, echoes=False, bandwidth=0)
        assert (fit.delta_n, lab.last_result) == (pytest.approx(2 * 0.047, abs=2e-4), fit)
        assert lab.store.runs()[0].delta_n == fit.delta_n
        with pytest.raises(InputError, match="did you mean 'thickness_mm'"):
            lab.refit(thickness=2)


def test_a_list_of_samples_as_people_save_it(folder):
    expected = [
        {"name": "007", "thickness_mm": 1.25, "details": {"Batch": "a, b"}},
        {"name": "#2 Éiche", "material": "quartz"},
    ]
    clean = 'name,thickness_mm,material,Batch\n007,1.25,,"a, b"\n#2 Éiche,,quartz\n'
    german = (
        "Sample;Thickness (µm);Material;Batch;\r\n007;1250,0;;a, b;\r\n#2 Éiche;;quartz;;\r\n;;;;"
    )
    (folder / "clean.csv").write_text(clean, "utf-8-sig")
    (folder / "german.csv").write_bytes(german.encode("cp1252"))
    book = openpyxl.Workbook()
    for row in (["name", "thickness_mm", "material", "Batch"], ["007", 1.25, None, "a, b"]):
        book.active.append(row)
    book.active.append(["#2 Éiche", None, "quartz"])
    book.save(folder / "book.xlsx")
    titled = clean.replace("1.25", "1.25 mm").replace("a, b", "a,\nb")
    (folder / "titled.csv").write_text(f"sep=,\nSample\nMeasured in May\n{titled}```", "utf-8")
    for name in ("clean.csv", "german.csv", "book.xlsx", "titled.csv"):
        assert list(read_samples(name).values()) == expected


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("name,thickness\na,1", "did you mean 'thickness_mm'"),
        ("name,n_ordnary\na,1", "did you mean 'n_ordinary'"),
        ("name,thickness_mm\na,1\nb,1,5", "line 3: a cell stands in a column without a name"),
        ("name,thickness_mm\na,1\nb,thin", "line 3: thickness_mm: 'thin' is not a number"),
        ("name,thickness_mm\na,1\nb,-1", "line 3: thickness_mm"),
        ("name,x_mm\na,1\nb,900", "line 3: x"),
        ("name,material\na,quartz\nb,kwartz", "line 3"),
        ("name,model\na,plate\nb,slab", "line 3"),
        ("name;thickness_um\na;1.125", "write 1125 or 1.1250"),
        ("name,thickness_mm\na,1\nb,2\nTotal,3", "line 4: 'Total' looks like a summary"),
        ("a,1\nb,2", "missing column name"),
    ],
)
def test_every_sample_is_checked_before_the_first_is_measured(make_lab, folder, text, words):
    lab = make_lab(power=True)
    (folder / "samples.csv").write_text(text)
    with pytest.raises(InputError, match=words):
        lab.RE(lab.plans["sample_list"]("samples.csv"))
    assert lab.documents == []


def test_the_command_scans_and_reports_each_sample(thzpol, folder):
    (folder / "quick.toml").write_text(QUICK)
    (folder / "samples.csv").write_text("name,x_mm\nplate,0\nair,22\n")
    arguments = "rotation --config quick.toml --samples samples.csv --step 30 --json"
    done = thzpol(*arguments.split())
    plate, air = done.json["runs"]
    # Neither has a thickness, and the advice must not amend the other's run.
    assert f"thzpol amend {plate['uid'][:8]} " in done.err
    assert (plate["sample"], air["sample"]) == ("plate", "air")
    assert plate["mueller"]["bands"][0]["retardance_deg"] == pytest.approx(12.98, abs=0.1)
    assert (air["mueller"]["bands"][0]["retardance_deg"] or 0) < 1

    thzpol("amend", 1, "--name", "水晶 quartz", "--config", "quick.toml")
    lines = thzpol("runs", "--config", "quick.toml").out.replace("水晶", "wide").splitlines()
    assert {line.index("success") for line in lines[1:]} == {lines[0].index("status")}


def test_the_prompt_monitors_and_compares(folder, monkeypatch, capsys):
    (folder / "quick.toml").write_text(QUICK)
    monkeypatch.setenv("THZPOL_CONFIG", str(folder / "quick.toml"))
    monkeypatch.delenv("THZPOL_CATALOG", raising=False)
    names = profile_namespace()
    with names["lab"] as lab:
        exec("monitor(2)", names)
        assert (capsys.readouterr().out.count("mismatch"), len(lab.store.runs())) == (2, 0)
        del lab.callbacks["analysis"]
        exec("for _ in 1, 2: RE(rotation_scan([polarimeter], rotation, 0, 90, 3))", names)
        (legend,) = eval('compare(1, "last")', names).legends
        assert (len(legend.get_texts()), "noise only" in legend.get_title().get_text()) == (2, True)
        for wrong in ("compare()", "monitor(lab)"):
            with pytest.raises(InputError, match="as in"):
                eval(wrong, names)
