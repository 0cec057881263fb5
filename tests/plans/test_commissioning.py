import runpy

import pytest

from thzpol_ophyd import plans
from thzpol_ophyd.catalog import open_store
from thzpol_ophyd.config import load_config
from thzpol_ophyd.errors import InstrumentError


@pytest.mark.parametrize("offset_deg", [0, 4, -7])
def test_the_delay_that_centres_the_records(thzpol, folder, offset_deg):
    (config := folder / "lab.toml").write_text(
        f"# ours\n[simulation]\nideal = true\ntrigger_offset_deg = {offset_deg}\n"
    )
    found_s = thzpol("find-delay", "--config", config, "--save", "--json").json["trigger_delay_s"]
    # A degree of the wheel is 1/3600 s.
    assert found_s * 3600 == pytest.approx(10 + offset_deg, abs=0.1)
    assert load_config(config).devices.digitizer.trigger_delay_s == found_s
    assert config.read_text().startswith("# ours")
    assert thzpol("monitor", "--config", config, "--json").json["aolp_deg"] == pytest.approx(
        [0] * 4, abs=0.1
    )


def test_without_light_the_delay_stays_as_it_was(make_lab):
    lab = make_lab()
    lab.bench.source_level, before_s = 0, lab.digitizer.trigger_delay_s.get()
    with pytest.raises(InstrumentError, match="source"):
        lab.RE(plans.delay_scan(lab.digitizer))
    assert (lab.digitizer.trigger_delay_s.get(), lab.digitizer.centre_records.get()) == (
        before_s,
        True,
    )


@pytest.mark.parametrize(("level", "range_v"), [(0.2, 0.1), (1, 0.5), (4, 2.5)])
def test_the_smallest_range_that_holds_the_empty_beam(make_lab, level, range_v):
    lab = make_lab()
    lab.bench.source_level = level
    lab.RE(plans.range_scan(lab.digitizer, holder=lab.holder))
    assert lab.digitizer.range_v.get() == range_v


@pytest.mark.parametrize(
    ("script", "made"),
    [
        (
            "quartz_birefringence",
            [("rotation_scan", 19), ("calibration_scan", 37), ("noise_scan", 1)],
        ),
        ("stacked_quartz_images", [("raster_scan", 625)] * 2),
        ("visible_images", [("rotation_scan", 2)]),
    ],
)
def test_the_examples_run_as_scripts_and_load_as_plans(folder, make_lab, script, made):
    module = f"thzpol_ophyd.plans.examples.{script}"
    runpy.run_module(module, run_name="__main__")
    with open_store(index=False) as store:
        assert [(run.plan, run.num_points) for run in store.runs(status="success")] == made
    assert script in make_lab({"plans": [module]}).plans
