import json
import os
from dataclasses import dataclass
from pathlib import Path

import hypothesis
import pytest

from thzpol_ophyd.cli import main

os.environ["MPLBACKEND"] = "Agg"
# Lets unexpected errors through the command line and the displays' guard.
os.environ["THZPOL_DEBUG"] = "1"

hypothesis.settings.register_profile(
    "seeded", derandomize=True, deadline=None, max_examples=30, database=None
)
hypothesis.settings.load_profile("seeded")


@pytest.fixture(scope="session", autouse=True)
def _keep_out_of_the_users_data_folder(tmp_path_factory):
    os.environ["THZPOL_DATA_DIR"] = str(tmp_path_factory.mktemp("user-data"))


@pytest.fixture(scope="session")
def shared_data():
    folder = Path(__file__).resolve().parents[2] / "shared" / "data"
    if not folder.is_dir():
        pytest.skip("the public measurement files are not in ../shared/data")
    return folder


@dataclass
class Outcome:
    status: int
    out: str
    err: str

    @property
    def json(self):
        assert self.status == 0, self.err
        return json.loads(self.out)

    def refused(self, *words, status=2):
        """Check for one line on standard error that holds each of the words."""
        assert self.status == status, self.err
        (line,) = self.err.splitlines()
        for word in words:
            assert word in line


@pytest.fixture
def thzpol(capsys):
    """Run the command line in this process."""

    def run(*arguments):
        capsys.readouterr()
        with pytest.raises(SystemExit) as stopped:
            main([str(argument) for argument in arguments])
        return Outcome(stopped.value.code, *capsys.readouterr())

    return run
