"""Each page's examples run in order, in an empty folder.

`python` and `ipython` blocks and `sh` blocks of `thzpol` and `cd` are run. A block whose first
line is like `# name.toml` is written to that file. An `output` block quotes what the page has
printed so far, with … for what it leaves out, and its numbers must agree within `tolerance`.
`text` blocks need servers or users' files.
"""

import inspect
import re
import shlex
from decimal import Decimal
from pathlib import Path

import pytest

from thzpol_ophyd import callbacks, drivers
from thzpol_ophyd.cli import _build
from thzpol_ophyd.config import Config
from thzpol_ophyd.session import profile_namespace

ROOT = Path(__file__).resolve().parents[1]
README = ROOT / "README.md"
PAGES = [README, *sorted((ROOT / "docs").glob("*.md"))]
NUMBER = r"(?<![\w.+-])[-+]?\d+(?:\.\d+)?(?:e[-+]\d+)?"


def text_of(*names):
    return "\n".join((ROOT / "docs" / f"{name}.md").read_text("utf-8") for name in names)


def blocks(page):
    return re.findall(r"(?ms)^```(?!text)(\w+)\n(.*?)^```", page.read_text("utf-8"))


def masked(output):
    """The output without its spacing, ids, dates and times, which vary from run to run."""
    output = re.sub(r"\b[0-9a-f]{8}\b|\d{4}-\d\d-\d\d|\d\d(:\d\d)+", "*", output)
    return " ".join(output.replace("±", " ± ").split())


def tolerance(plus_minus, number, sd):
    """A value's own uncertainty, or else 3 in the last of its first four digits. Counts are exact.

    An uncertainty may differ by a quarter, as it is itself estimated from a few dozen readings.
    """
    if sd:
        return Decimal(sd)
    if plus_minus:
        return Decimal(number) / 4
    if "." not in number:
        return 0
    shown = Decimal(number)
    return Decimal(3).scaleb(max(shown.as_tuple().exponent, shown.adjusted() - 3))


def is_in(quoted, printed):
    quoted = masked(quoted)
    numbers = re.findall(rf"(± )?({NUMBER})(?=(?: ± ({NUMBER}))?)", quoted)
    wording = f"({NUMBER})".join(map(re.escape, re.split(NUMBER, quoted)))
    return any(
        all(
            abs(Decimal(found) - Decimal(number)) <= tolerance(plus_minus, number, sd)
            for found, (plus_minus, number, sd) in zip(place.groups(), numbers, strict=True)
        )
        for place in re.finditer(f"(?={wording})", masked(printed))
    )


@pytest.mark.parametrize(
    ("quoted", "agrees"),
    [
        ("Scan 2 (0123abcd): Δn = 0.0472 ± 0.0005", True),
        ("Δn = 0.0477 ± 0.0004", False),
        ("Δn = 0.0470 ± 0.0008", False),
        ("axis -1.28°", True),
        ("axis -1.29°", False),
        ("1.25°", False),
        ("Scan 3", False),
        ("angle -1.25°", False),
    ],
)
def test_a_quoted_number_must_be_near_the_printed_one(quoted, agrees):
    assert is_in(quoted, "Scan 2 (9b07079a): Δn = 0.0470±0.0004, axis -1.25°") == agrees


@pytest.mark.parametrize("page", list(filter(blocks, PAGES)), ids=lambda page: page.stem)
def test_examples(page, thzpol, folder, capsys, monkeypatch):
    names, printed = {}, ""
    for language, code in blocks(page):
        if file := re.match(r"# (\w+\.\w+)\n", code):
            (folder / file[1]).write_text(code, "utf-8")
        elif language == "output":
            for quoted in re.split(r"…|\n", code):
                assert is_in(quoted, printed), f"{quoted}\nis not in\n{printed}"
        elif language == "sh":
            for line in code.splitlines():
                if line.startswith("cd "):
                    monkeypatch.chdir(line.removeprefix("cd "))
                    continue
                outcome = thzpol(*shlex.split(line)[1:])
                assert outcome.status == 0, f"{line}: {outcome.err}"
                printed += outcome.out + outcome.err
        elif language == "ipython":
            prompt = profile_namespace()
            with prompt["lab"]:
                exec(code, prompt)
        else:
            exec(compile(code, page.name, language.replace("python", "exec")), names)
            printed += "".join(capsys.readouterr())
    if page == README:
        assert (folder / "unknown.pdf").read_bytes().startswith(b"%PDF")


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.stem)
def test_links(page):
    prose = re.sub(r"(?s)```.*?```", "", page.read_text("utf-8"))
    for path, anchor in re.findall(r"\]\(([^)#]*)#?([^)]*)\)", prose):
        target = page.parent / path if path else page
        assert target.exists(), path
        if anchor:
            headings = re.findall(r"(?m)^#+ (.*)", target.read_text("utf-8"))
            assert anchor in [re.sub(r"[^\w -]", "", h).lower().replace(" ", "-") for h in headings]


def test_the_readme_lists_every_page():
    table = README.read_text("utf-8").partition("\n## Manual\n")[2]
    unlisted = {page.name for page in PAGES if f"](docs/{page.name})" not in table}
    assert unlisted == {"README.md", "index.md"}


def test_every_command_and_key_is_in_the_reference():
    reference, keys = text_of("reference"), text_of("configuration", "simulation", "stepped")
    assert [name for name in _build().commands if f"`{name}`" not in reference] == []
    tables = Config.model_json_schema()["$defs"]
    known = {
        key for name, table in tables.items() if name != "Curve" for key in table["properties"]
    }
    assert [key for key in known if not re.search(rf"[`.]{key}[`\]]", keys)] == []


def test_the_plugin_page_gives_each_protocols_signatures():
    listings = dict(re.findall(r"(?m)^class (\w+):.*\n((?:    .*\n)+)", text_of("plugins")))

    def documented(name):
        methods = re.findall(r"def (\w+)\((.*?)\) ->", listings[name])
        return {method: re.findall(r"(?:^|, )(\w+)", arguments) for method, arguments in methods}

    def actual(protocol):
        methods = {n: m for n, m in vars(protocol).items() if inspect.isfunction(m) and n[0] != "_"}
        return {name: list(inspect.signature(each).parameters) for name, each in methods.items()}

    for name in (name for name in drivers.__all__ if name.endswith("Driver")):
        assert documented(name) == actual(getattr(drivers, name))
    assert documented("StokesDisplay").items() <= actual(callbacks.StokesDisplay).items()
