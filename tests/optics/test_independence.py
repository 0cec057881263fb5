"""A simulator that shared a formula with the fit would prove nothing about that formula."""

import ast
from pathlib import Path

import thzpol_ophyd.sim

# These describe a bench or a sample, or hold data. None computes what a sample does to light.
DESCRIPTIONS = {
    *("AnalyzerState", "AnalyzerStates", "Band", "Curve", "Passband", "Retarder", "Wheel"),
    *("C_MM_THZ", "PAPER_WHEEL", "Sample", "SamplePlate", "build_scan", "material_of"),
    # The simulator runs a plugin's own model when it is asked to.
    *("ModelSetting", "SampleModel"),
}


def test_the_simulator_and_the_oracles_take_no_optics_from_the_product():
    folders = Path(thzpol_ophyd.sim.__file__).parent, Path(__file__).parents[1] / "oracle"
    taken = {
        alias.name
        for folder in folders
        for path in folder.rglob("*.py")
        for node in ast.walk(ast.parse(path.read_bytes()))
        if isinstance(node, ast.Import | ast.ImportFrom)
        for alias in node.names
        if {"optics", "analysis"} & {*f"{getattr(node, 'module', '')}.{alias.name}".split(".")}
    }
    assert {"Passband"} < taken <= DESCRIPTIONS
