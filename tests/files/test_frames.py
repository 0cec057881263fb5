import numpy as np
import pytest
import tifffile
from PIL import Image

from thzpol_ophyd.errors import InputError
from thzpol_ophyd.files import read_frame

DEEP = np.random.default_rng(0).integers(0, 65536, (40, 60)).astype(np.uint16)
SHALLOW = (DEEP >> 8).astype(np.uint8)


@pytest.mark.parametrize(
    ("name", "frame", "save"),
    [
        ("a.png", SHALLOW, lambda p, f: Image.fromarray(f).save(p)),
        ("a.png", DEEP, lambda p, f: Image.fromarray(f).save(p)),
        ("a.png", SHALLOW, lambda p, f: Image.fromarray(f).convert("RGBA").save(p)),
        ("a.png", SHALLOW, lambda p, f: Image.fromarray(f).convert("P").save(p)),
        ("a.tif", DEEP, lambda p, f: tifffile.imwrite(p, f, byteorder=">")),
        ("a.tif", DEEP, lambda p, f: Image.fromarray(f).save(p, compression="tiff_lzw")),
        ("a.npy", DEEP, lambda p, f: np.save(p, f[None])),
    ],
)
def test_formats_give_the_same_pixels_and_refuse_half_a_file(tmp_path, name, frame, save):
    save(path := tmp_path / name, frame)
    assert np.array_equal(read_frame(path), frame)
    path.write_bytes(path.read_bytes()[:1000])
    with pytest.raises(InputError, match="cut off"):
        read_frame(path)


@pytest.mark.parametrize(
    ("name", "save", "words"),
    [
        ("a.jpg", lambda p: Image.fromarray(SHALLOW).save(p), "JPEG"),
        (
            "a.png",
            lambda p: Image.fromarray(np.dstack([SHALLOW, SHALLOW, ~SHALLOW])).save(p),
            "colour",
        ),
        ("a.tif", lambda p: tifffile.imwrite(p, np.stack([DEEP] * 5)), "not one frame"),
        ("a.png", lambda p: Image.new("1", (10_000, 9_000)).save(p), "too large"),
        ("a.npy", lambda p: np.save(p, np.full((2, 2), np.nan)), "not finite"),
    ],
)
def test_what_would_mislead_is_refused(tmp_path, name, save, words):
    save(tmp_path / name)
    with pytest.raises(InputError, match=words):
        read_frame(tmp_path / name)


def test_the_command_saves_maps_and_checks_its_region(thzpol, folder):
    np.save("a.npy", np.tile([[0, 100], [100, 200]], (4, 6)).astype(np.uint8))
    result = thzpol(
        "camera",
        "a.npy",
        "--layout",
        0,
        45,
        135,
        90,
        "--interpolate",
        "--save",
        "m.npz",
        "--out",
        ".",
        "--json",
    ).json
    assert (result["dolp"], result["aolp_deg"]) == pytest.approx((1, 90))
    assert np.load("m.npz")["aolp_deg"].tolist() == [[90] * 12] * 8
    thzpol("camera", "a.npy", "--region", 0, 0, 14, 4).refused("--region", "12")
