from pathlib import Path

import nbformat
import numpy as np
import pandas as pd
import pytest
from nbclient import NotebookClient

EXAMPLE = Path(__file__).resolve().parents[2] / "examples" / "unknown-sample.ipynb"
TWO_RUNS = """
lab.RE(lab.plans["sample_list"]([{"name": "a"}, {"name": "b"}], 0, 90, 2))
assert len(lab.callbacks["curves"].figure.axes[0].lines[0].get_xdata()) == 2
"""


def pictures(cell):
    return [each for each in cell.outputs if "image/png" in each.get("data", {})]


def test_the_example_runs_from_a_calibration_to_a_pdf(folder, monkeypatch):
    monkeypatch.delenv("MPLBACKEND")
    monkeypatch.delenv("THZPOL_DEBUG")
    notebook = nbformat.read(EXAMPLE, 4)
    assert not any(cell.get("outputs") for cell in notebook.cells)
    notebook.cells.insert(-1, nbformat.v4.new_code_cell(TWO_RUNS))
    mistake = nbformat.v4.new_code_cell(
        "lab.refit(thickness=3)", metadata={"tags": ["raises-exception"]}
    )
    notebook.cells.insert(-1, mistake)
    NotebookClient(notebook, timeout=250, extra_arguments=["--ip=127.0.0.1"]).execute()

    _, calibrated, turned, result, figure, two_runs, mistake, _ = (
        cell for cell in notebook.cells if cell.cell_type == "code"
    )
    for cell, last_row in ((calibrated, "37  180.00"), (turned, "13  180.00")):
        assert cell.outputs[0].text.startswith("The plan will take")
        assert pictures(cell) == cell.outputs[1:2]
        assert last_row in "".join(each.get("text", "") for each in cell.outputs)
    assert "<table>" in result.outputs[0].data["text/html"]
    assert (len(pictures(figure)), len(pictures(two_runs))) == (1, 2)
    (line,) = mistake.outputs[0].traceback
    assert line.startswith("InputError: a fit has no option 'thickness'")
    assert (folder / "unknown.pdf").read_bytes().startswith(b"%PDF")

    # The wood's 3 mm with Δn = 0.05, and 2 /cm more absorption along one axis at 0.3 THz.
    drawn = pd.read_csv(folder / "unknown.csv").pivot(index="x", columns="panel", values="y")
    frequency_thz = drawn.index.to_numpy()
    assert list(drawn.retardance) == pytest.approx(360 * 0.15 * frequency_thz / 0.29979, abs=2)
    diattenuation = np.tanh(0.3 * (frequency_thz / 0.3) ** 1.5)
    assert list(drawn.diattenuation) == pytest.approx(diattenuation, abs=0.02)
