import numpy as np
import pytest

from tests.oracle.tables import HALF_TURN_DEG
from thzpol_ophyd.analysis import build_scan, flaws
from thzpol_ophyd.optics import PAPER_WHEEL

QUARTZ = {"thickness_mm": 1.0, "n_ordinary": 2.108}


@pytest.fixture(scope="session")
def scan_of():
    """Intensities from an independent model, as a scan with seeded noise."""

    def build(
        intensity, angles_deg=HALF_TURN_DEG, noise=1e-4, sample=QUARTZ, wheel=PAPER_WHEEL, seed=0
    ):
        noisy = np.random.default_rng(seed).normal(intensity, noise)
        sd = np.full_like(noisy, noise) if noise else None
        return build_scan({"angle_deg": angles_deg}, noisy, sd, wheel, attrs={"sample": sample})

    return build


@pytest.fixture
def add_flaw(monkeypatch, tmp_path):
    """Put a file of this text among the flaws."""

    def add(source):
        (tmp_path / f"_{tmp_path.name}.py").write_text(source)
        monkeypatch.setattr(flaws, "__path__", [*flaws.__path__, str(tmp_path)])
        # The folder is listed once in a process, so such a test has a listing of its own.
        monkeypatch.setattr(flaws._known, "_files", flaws._known._files.__wrapped__)

    return add
