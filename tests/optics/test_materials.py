"""The built-in materials, against real measurements, other sources and their page."""

import re
import tomllib
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from thzpol_ophyd.analysis.tds import measure_material
from thzpol_ophyd.errors import InputError
from thzpol_ophyd.files import TraceChoice, read_trace_pair
from thzpol_ophyd.optics import MATERIALS, Sample, named_material

CONVENTIONS = Path(__file__).resolve().parents[2] / "docs" / "conventions.md"
PAGE = CONVENTIONS.read_text("utf-8").partition("\n## Materials\n")[2]
AXES = ("ordinary", "extraordinary")


def index(material, axis, frequency_thz):
    delta_n = material.at("delta_n", frequency_thz) if axis == "extraordinary" else 0
    return material.at("n_ordinary", frequency_thz) + delta_n


def measured(reference, sample, thickness_mm, frequency_thz):
    pair = read_trace_pair(reference, sample, TraceChoice(thickness_mm=thickness_mm))
    spectra = measure_material([pair], thickness_mm)
    (spectrum,) = spectra.samples
    columns = (spectrum.n, spectrum.alpha_per_cm)
    return [np.interp(frequency_thz, spectra.frequency_thz, column) for column in columns]


@pytest.mark.parametrize(("axis", "speed"), [("ordinary", "fast"), ("extraordinary", "slow")])
def test_quartz_follows_its_tables(shared_data, axis, speed):
    quartz, folder = named_material("quartz"), shared_data / "quartz-constants"
    indices, losses = (
        pd.read_csv(folder / name)
        for name in (f"sellmeier_quartz_{speed}.csv", f"abs_{speed}_grisch1990.csv")
    )
    indices, losses = (table[table["freq"] <= 1.5e12] for table in (indices, losses))
    assert index(quartz, axis, indices["freq"] / 1e12) == pytest.approx(
        indices["ref_ind"].to_numpy(), abs=1.5e-4
    )
    assert quartz.at(f"alpha_{axis}_per_cm", losses["freq"] / 1e12) == pytest.approx(
        losses["alpha"].to_numpy(), abs=0.02
    )


def test_a_real_quartz_plate_of_unknown_cut_lies_between_the_two_indices(shared_data):
    folder, quartz = shared_data / "tds-quartz-silicon", named_material("quartz")
    n, _ = measured(folder / "REF_AIR_Quartz.txt", folder / "Quartz_450um.txt", 0.45, 0.5)
    assert index(quartz, "ordinary", 0.5) < n < index(quartz, "extraordinary", 0.5)


def test_a_real_silicon_wafer_is_near_the_index(shared_data):
    # This wafer, of unstated doping, reads 1% high in its owner's analysis too.
    folder = shared_data / "tds-quartz-silicon"
    n, _ = measured(folder / "REF_AIR_Silicon.txt", folder / "Silicon_380um.txt", 0.38, 0.5)
    assert n == pytest.approx(named_material("si").at("n_ordinary", 0.5), rel=0.015)


def test_pla_follows_the_difference_between_two_real_samples(shared_data):
    path, pla = shared_data / "tds-dotthz-lactose" / "PLA_DR.thz", named_material("pla")
    frequency_thz = np.array([0.3, 0.4, 0.6, 0.9, 1.2])
    thin, thick = (mm * np.array(measured(path, path, mm, frequency_thz)) for mm in (0.91, 2.34))
    n, alpha_per_cm = (thick - thin) / (2.34 - 0.91)
    assert pla.at("n_ordinary", frequency_thz) == pytest.approx(n, abs=0.004)
    assert pla.at("alpha_ordinary_per_cm", frequency_thz) == pytest.approx(alpha_per_cm, rel=0.08)


@pytest.mark.parametrize(
    ("name", "axis", "frequency_thz", "n"),
    [
        # The static indices of doi:10.1007/BF02678278.
        ("quartz", "ordinary", 0, 2.106),
        ("quartz", "extraordinary", 0, 2.153),
        # The static permittivities in a maker's data sheet.
        ("sapphire", "ordinary", 0, 9.4**0.5),
        ("sapphire", "extraordinary", 0, 11.5**0.5),
        # Giles, doi:10.21236/ada462276, as a later paper quotes it.
        ("silicon", "ordinary", 1.0, 3.4162),
        # A plate of 2.04 mm in Owlbearpig/SimsV2_1.
        ("fused silica", "ordinary", 1.0, 1.940),
        # Smith and Loewenstein, doi:10.1364/AO.14.001335.
        ("hdpe", "ordinary", 1.5, 1.518),
        ("tpx", "ordinary", 1.5, 1.447),
        # The permittivities at 60 GHz in the A121 radar handbook.
        ("ptfe", "ordinary", 0.06, 2.05**0.5),
        ("polypropylene", "ordinary", 0.06, 2.2**0.5),
        ("polystyrene", "ordinary", 0.06, 2.5**0.5),
        ("pmma", "ordinary", 0.06, 2.6**0.5),
        # Printed PLA, doi:10.1109/ICECom.2016.7843900, as the package fe2ms quotes it.
        ("pla", "ordinary", 0.06, 2.84**0.5),
    ],
)
def test_the_uncertainty_covers_a_second_source(name, axis, frequency_thz, n):
    material = named_material(name)
    assert index(material, axis, frequency_thz) == pytest.approx(n, abs=2 * material.n_sd)


@pytest.mark.parametrize(
    ("name", "frequency_thz", "loss_tangent"), [("polystyrene", 0.3, 20e-4), ("tpx", 0.2, 5e-4)]
)
def test_absorption_is_that_of_the_power_of_a_plane_wave(name, frequency_thz, loss_tangent):
    material = named_material(name)
    permittivity = material.at("n_ordinary", frequency_thz) ** 2 * (1 + 1j * loss_tangent)
    wavelength_cm = 0.0299792458 / frequency_thz
    field_after_1_cm = np.exp(2j * np.pi * np.sqrt(permittivity) / wavelength_cm)
    alpha_per_cm = material.at("alpha_ordinary_per_cm", frequency_thz)
    assert alpha_per_cm == pytest.approx(-np.log(abs(field_after_1_cm) ** 2), rel=1e-4)


@pytest.mark.parametrize(("name", "alpha_per_cm"), [("hdpe", 0.3), ("ptfe", 0.3), ("pmma", 14)])
def test_absorption_meets_the_published_value_at_1_thz(name, alpha_per_cm):
    assert named_material(name).at("alpha_ordinary_per_cm", 1.0) == pytest.approx(alpha_per_cm)


def test_only_quartz_and_sapphire_can_change_a_polarization():
    anisotropic = [
        name
        for name, material in MATERIALS.items()
        if material.is_birefringent
        or material.alpha_ordinary_per_cm != material.alpha_extraordinary_per_cm
    ]
    assert anisotropic == ["quartz", "sapphire"]


@pytest.mark.parametrize(
    ("given", "name"),
    [("Fused_Quartz", "fused silica"), (" fused  silica ", "fused silica"), ("HR-Si", "silicon")],
)
def test_a_name_is_understood_as_people_write_it(given, name):
    assert named_material(given) is MATERIALS[name]


@pytest.mark.parametrize(
    ("given", "hint"),
    [("saphire", "mean 'sapphire'"), ("teflone", "mean 'teflon'"), ("", "one of: quartz")],
)
def test_an_unknown_name_gets_a_suggestion(given, hint):
    with pytest.raises(InputError, match=f"unknown material.*{hint}"):
        named_material(given)


def test_the_page_lists_every_material_with_its_values():
    rows = [line.split("|")[1:-1] for line in PAGE.splitlines() if line.startswith("| `")]
    assert [row[0].strip(" `") for row in rows] == list(MATERIALS)
    for material, row in zip(MATERIALS.values(), rows, strict=True):
        assert all(named_material(name) is material for name in re.findall("`(.*?)`", row[1]))
        printed = re.findall(r"[\d.]+", " ".join(row[2:5]))
        values = [material.at("n_ordinary", 0.3), material.n_sd, material.at("delta_n", 0.3)]
        values += [material.at(f"alpha_{axis}_per_cm", 0.3) for axis in AXES]
        assert len(printed) == 4 + material.is_birefringent
        for text, value in zip(printed, values, strict=False):
            decimals = 9 if text == "0" else len(text.partition(".")[2])
            assert float(text) == round(float(value), decimals), material.name


def test_samples_and_layers_take_their_indices_from_the_materials():
    (block,) = re.findall(r"(?s)```toml\n(.*?)```", PAGE)
    assert Sample.parse(tomllib.loads(block)["sample"], "sample").material == "sapphire"
    plates = [{"material": name, "thickness_mm": 1} for name in ("quartz", "PTFE")]
    stack = Sample.parse({"plates": plates}, "sample")
    assert [plate.n_ordinary for plate in stack.plates] == pytest.approx([2.1066, 1.44])
