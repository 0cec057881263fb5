"""Each page's examples run in order, in an empty folder.

`python` and `ipython` blocks and the `thzpol` lines of `sh` blocks are run. A block whose first
line is like `# name.toml` is written to that file. `text` blocks need servers or users' files.
"""

import re
import shlex
from pathlib import Path

import pytest

from thzpol_ophyd.cli import _build
from thzpol_ophyd.config import Config
from thzpol_ophyd.session import profile_namespace

ROOT = Path(__file__).resolve().parents[1]
PAGES = sorted((ROOT / "docs").glob("*.md"))


def blocks(page):
    return re.findall(r"(?ms)^```(?!text)(\w+)\n(.*?)^```", page.read_text("utf-8"))


@pytest.mark.parametrize("page", list(filter(blocks, PAGES)), ids=lambda page: page.stem)
def test_examples(page, thzpol, folder):
    names = {}
    for language, code in blocks(page):
        if file := re.match(r"# (\w+\.\w+)\n", code):
            (folder / file[1]).write_text(code, "utf-8")
        elif language == "sh":
            for line in code.splitlines():
                outcome = thzpol(*shlex.split(line)[1:])
                assert outcome.status == 0, f"{line}: {outcome.err}"
        elif language == "ipython":
            prompt = profile_namespace()
            with prompt["lab"]:
                exec(code, prompt)
        else:
            exec(compile(code, page.name, language.replace("python", "exec")), names)


@pytest.mark.parametrize("page", [ROOT / "README.md", *PAGES], ids=lambda page: page.stem)
def test_links(page):
    prose = re.sub(r"(?s)```.*?```", "", page.read_text("utf-8"))
    for path, anchor in re.findall(r"\]\(([^)#]*)#?([^)]*)\)", prose):
        target = page.parent / path if path else page
        assert target.exists(), path
        if anchor:
            headings = re.findall(r"(?m)^#+ (.*)", target.read_text("utf-8"))
            assert anchor in [re.sub(r"[^\w -]", "", h).lower().replace(" ", "-") for h in headings]


def test_every_command_and_key_is_in_the_reference():
    reference, keys = (
        (ROOT / "docs" / f"{n}.md").read_text("utf-8") for n in ("reference", "configuration")
    )
    assert [name for name in _build().commands if f"`{name}`" not in reference] == []
    tables = Config.model_json_schema()["$defs"]
    known = {
        key for name, table in tables.items() if name != "Curve" for key in table["properties"]
    }
    assert [key for key in known if not re.search(rf"[`.]{key}[`\]]", keys)] == []
