"""What a release offered and stored must go on working.

`python tests/test_promises.py` adds new public names to the list. Nothing is ever taken off it.
"""

import contextlib
import inspect
import pickle
import re
import shutil
from importlib import import_module
from pathlib import Path

import pytest

import thzpol_ophyd
from tests.oracle import many_bands
from thzpol_ophyd import open_catalog, open_session, read_run
from thzpol_ophyd._old_names import OLD_NAMES
from thzpol_ophyd.analysis import Calibration, fit_birefringence, scan_calibration, with_stokes
from thzpol_ophyd.cli import _build
from thzpol_ophyd.files import read_table

HERE = Path(__file__).parent
DOCS = HERE.parent / "docs"
PINNED = HERE / "public-names.txt"
# The parts of a package, whose names serve its other parts. The package offers what users need.
INNER = re.compile(r"(analysis(?!.tds)|catalog(?!.server)|cli|comb|devices|files(?!.nexus))\..*")


def arguments(name, function):
    """A line for each, so that adding one changes no other."""
    yield name
    for place, each in enumerate(inspect.signature(function).parameters.values()):
        if each.name[0] != "_" and each.name != "self":
            position = f" at {place}" if each.kind is each.POSITIONAL_OR_KEYWORD else ""
            optional = "" if each.default is each.empty else ", optional"
            yield f"{name}({each.name}{position}{optional})"


def members(name, kind):
    yield name
    own = [base for base in kind.__mro__ if base.__module__.startswith("thzpol_ophyd")]
    if not getattr(kind, "_is_protocol", False):
        # An exception that keeps Python's own constructor has no signature.
        with contextlib.suppress(ValueError):
            yield from arguments(name, kind)
    for base in own:
        for key in {*vars(base), *vars(base).get("__annotations__", ())}:
            if key[0] != "_" and key not in ("model_config", "component_names", "subscriptions"):
                member = vars(base).get(key)
                yield from (
                    arguments(f"{name}.{key}", member)
                    if inspect.isfunction(member)
                    else [f"{name}.{key}"]
                )
                if key == "Options":
                    yield from (f"{name}.{key}.{o}" for o in getattr(member, "model_fields", ()))


def released_modules():
    """Every module that can be imported without an underscore in its path."""
    package = Path(thzpol_ophyd.__file__).parent
    for path in package.rglob("*.py"):
        parts = path.relative_to(package).with_suffix("").parts
        parts = parts[:-1] if parts[-1] == "__init__" else parts
        if parts and not any(part.startswith("_") for part in parts):
            yield ".".join(parts)


def offered_names(module):
    """A module without `__all__` offers the functions and classes that it defines."""
    own = (k for k, v in vars(module).items() if getattr(v, "__module__", "") == module.__name__)
    return getattr(module, "__all__", [key for key in own if key[0] != "_"])


def described(place, keys=()):
    module = import_module(f"thzpol_ophyd.{place}".rstrip("."))
    for key in keys or offered_names(module):
        name, value = f"{place}.{key}".lstrip("."), getattr(module, key)
        if inspect.isclass(value):
            yield from members(name, value)
        else:
            yield from arguments(name, value) if inspect.isfunction(value) else [name]


def public_names():
    names, pinned = [*released_modules()], PINNED.read_text()
    yield from (f"import {name}" for name in names)
    for place in ["", *names, "plans", "plans.stubs"]:
        if not INNER.fullmatch(place):
            yield from described(place)
        # An inner package keeps what it released, but what it gains is no promise.
        elif released := re.findall(rf"(?m)^{re.escape(place)}\.(\w+)$", pinned):
            yield from set(described(place, released)).intersection(pinned.splitlines())
    for name, command in _build().commands.items():
        yield f"thzpol {name}"
        yield from (
            f"thzpol {name} {o}" for each in command.params for o in each.opts if o[0] == "-"
        )


def test_no_public_name_is_lost():
    assert set(PINNED.read_text().splitlines()) - set(public_names()) == set()


def api_modules():
    listed = re.findall(r"(?m)^   ([a-z.]+)$", (DOCS / "api.rst").read_text("utf-8"))
    return [import_module(f"thzpol_ophyd.{name}") for name in listed]


def annotations_of(value):
    """As text: those of a function, or of a class with its constructor and public members."""
    parts = [value]
    for base in value.__mro__ if inspect.isclass(value) else ():
        if base.__module__.startswith("thzpol_ophyd"):
            public = (m for key, m in vars(base).items() if key[0] != "_" or key == "__init__")
            parts += [base, *(getattr(member, "fget", member) for member in public)]
    return str([list(getattr(part, "__annotations__", {}).values()) for part in parts])


def test_the_api_lists_only_what_the_manual_teaches_and_the_types_of_that():
    pages = [HERE.parent / "README.md", *set(DOCS.glob("*.md")) - {DOCS / "architecture.md"}]
    manual = "\n".join(page.read_text("utf-8") for page in pages)
    code = " ".join(re.findall(r"(?s)```.*?```|`[^`]+`", manual))
    untaught = {
        name: getattr(module, name)
        for module in api_modules()
        for name in set(module.__all__) & set(dir(module))
    }
    found = set(re.findall(r"\w+", code)) & untaught.keys()
    while found:
        text = " ".join(annotations_of(untaught.pop(name)) for name in found)
        words = set(re.findall(r"\b[A-Z]\w+", text))
        # An alias of a type stands in annotations as what it means.
        found = {name for name, value in untaught.items() if name in words or repr(value) in text}
    assert sorted(untaught) == []


@pytest.mark.parametrize("package", OLD_NAMES)
def test_old_names_are_served_but_not_listed(package):
    module, starred = import_module(f"thzpol_ophyd.{package}"), {}
    pinned = {line.removeprefix(f"{package}.") for line in PINNED.read_text().splitlines()}
    exec(f"from {module.__name__} import *", starred)
    for home, names in OLD_NAMES[package].items():
        for name in names.split():
            assert starred[name] is getattr(import_module(home, module.__name__), name)
            assert (name in pinned, name in dir(module)) == (True, False), name
    assert not hasattr(module, "never_released")


def test_a_pickle_may_name_a_class_by_its_old_place():
    assert pickle.loads(b"cthzpol_ophyd.comb\nRepRateError\n.").__name__ == "RepRateError"


def test_format_1_opens_whole(tmp_path):
    stored = shutil.copytree(HERE / "stored" / "format-1", tmp_path / "stored")
    with open_session(stored / "instrument.toml") as lab:
        turned, raw, image, rest = map(lab.catalog.__getitem__, (1, 2, 3, 4))
        assert (lab.config.devices.x.zero, lab.store.next_scan_id()) == (1.5, 5)
        assert lab.calibration() == Calibration.load(stored / "calibration.json")
        assert (list(turned.stop["tags"]), list(turned.stop["notes"])) == (
            ["kept"],
            ["première mesure"],
        )
        assert turned.stop["fit"]["delta_n"] == pytest.approx(0.047, abs=5e-4)
        scan = read_run(turned)
        assert scan.dolp.values[:, 0] == pytest.approx(
            turned["stokes"].read()["dolp_410ghz"].values
        )
        for each in (scan, read_table(stored / "exported.csv")):
            assert fit_birefringence(each).delta_n == pytest.approx(
                turned.stop["fit"]["delta_n"], abs=1e-4
            )
        assert raw["primary"]["polarimeter_raw"].read().shape == (1, 1, 5, 1000)
        assert (lab.store.summary(3).status, rest.start["resumes"]) == (
            "interrupted",
            image.start["uid"],
        )
        assert read_run(image).repeats.values.tolist() == [[1, 1], [1, 1]]
        assert len(open_catalog(stored / "runs")) == 4


def test_a_calibration_of_format_3_keeps_its_errors_by_band():
    calibration = Calibration.load(HERE / "stored" / "format-3" / "calibration.json")
    assert (calibration.covariance, len(calibration.band_errors)) == ((), 2)
    fit = fit_birefringence(many_bands.plate_scan(2), calibration=calibration)
    assert fit.delta_n == pytest.approx(0.047, abs=3 * fit.delta_n_total_sd)
    assert 0 < fit.statistical["calibration"] < 1e-4


@pytest.fixture
def format_2(tmp_path):
    return shutil.copytree(HERE / "stored" / "format-2", tmp_path / "stored")


def test_format_2_keeps_passbands_amendments_and_series(format_2):
    with open_session(format_2 / "instrument.toml") as lab:
        calibration = lab.calibration()
        assert calibration == Calibration.load(format_2 / "calibration.json")
        assert calibration.bands[0].centre_thz == pytest.approx(0.417, abs=1e-3)
        assert calibration.detector_curvature < 0
        assert lab.store.read(1).thickness_mm.values.max() == 0.525

        turned = lab.catalog[3]
        assert turned.start["sample"]["thickness_mm"] == 1.01
        for scan in (read_run(turned), read_table(format_2 / "exported.csv")):
            assert (scan.sample["thickness_mm"], scan_calibration(scan)) == (1, calibration)
            fit = fit_birefringence(scan)
            assert fit.delta_n == pytest.approx(turned.stop["fit"]["delta_n"], abs=5e-4)

        series = lab.catalog[4]
        assert read_run(series).temperature.attrs["units"] == "K"
        cold, warm = (group["delta_n"] for group in series.stop["fit"]["groups"])
        assert warm - cold == pytest.approx(0.005, abs=5e-4)


def test_format_2_keeps_a_stepped_retarder(format_2):
    with open_session(format_2 / "stepped.toml") as lab:
        assert lab.calibration().retarder.retardance_deg == 90
        run = lab.catalog[6]
        shown = run["stokes"].read()["s3_300ghz"].values
        for scan in (read_run(run), read_table(format_2 / "stepped.csv")):
            calibrated = with_stokes(scan, scan_calibration(scan))
            assert calibrated.s3.values[:, 0] == pytest.approx(shown)
            assert fit_birefringence(scan).delta_n == pytest.approx(0.047, abs=5e-4)


def test_a_labs_folder_of_the_second_release_opens_whole(tmp_path):
    """Its start documents hold only a part of the calibration, and its descriptors the whole."""
    shutil.unpack_archive(HERE / "stored" / "format-2" / "lab-folder.zip", tmp_path)
    with open_session(tmp_path / "instrument.toml") as lab:
        calibration, run = Calibration.load(tmp_path / "calibration.json"), lab.catalog[2]
        assert lab.calibration() == calibration
        assert (run.start["batch"], list(run.stop["tags"])) == ("7", ["kept"])
        assert "covariance" not in run.start["calibration"]
        assert lab.store.import_file(tmp_path / "run.jsonl") == {run.start["uid"]: False}
        for scan in (read_run(run), lab.store.read(2), read_table(tmp_path / "run.csv")):
            assert scan_calibration(scan) == calibration
        stored = run.stop["fit"]
        assert lab.store.fit(2).delta_n == pytest.approx(
            stored["delta_n"], abs=stored["delta_n_total_sd"]
        )
        lab.store.report(2, tmp_path / "report.html")


if __name__ == "__main__":
    PINNED.write_text(
        "".join(f"{n}\n" for n in sorted({*PINNED.read_text().splitlines(), *public_names()}))
    )
