"""The plan that measures known plates, from which a calibration learns the passbands."""

from collections.abc import Sequence

from bluesky import plan_stubs as bps
from bluesky.protocols import Movable, Readable
from bluesky.utils import MsgGenerator
from ophyd import Signal

from ._arguments import check_can_be_calibrated, check_detectors, check_positions
from ._duration import MOUNTING, say_duration, scan_duration
from .stubs import Metadata, mount, scan_metadata, staged_run, with_part


def standards_scan(
    detectors: Sequence[Readable],  # type: ignore[type-arg]
    holder: Movable,  # type: ignore[type-arg]
    thicknesses_mm: Sequence[float],
    *,
    n_ordinary: float = 3.4175,
    thickness_sd_mm: float = 0.001,
    md: Metadata | None = None,
) -> MsgGenerator[str]:
    """Measure the empty beam, each wafer and the empty beam again, to calibrate the passbands.

    The session adds the passbands to the calibration that is in use, so turn the polarizer first.
    To only record the wafers, for `analysis.calibrate`, give `md={"calibration": {}}`.

    Parameters
    ----------
    detectors
        Such as `[polarimeter]`.
    holder
        Mounts each wafer, and afterwards what was there before.
    thicknesses_mm
        The measured thickness of each wafer.
    n_ordinary
        Their refractive index. The default is that of high-resistivity silicon.
    thickness_sd_mm
        How well each thickness is known.
    md
        Metadata, which wins over the plan's own.
    """
    from thzpol_ophyd.analysis import check_standards

    check_detectors(detectors)
    check_can_be_calibrated(detectors)
    check_standards(thicknesses_mm, n_ordinary, thickness_sd_mm)
    wafers = [(float(each), f"standard:{each:.10g}:{n_ordinary:.10g}") for each in thicknesses_mm]
    yield from check_positions(holder, [part for _, part in wafers])
    arguments = {
        "thicknesses_mm": [thickness_mm for thickness_mm, _ in wafers],
        "n_ordinary": n_ordinary,
        "thickness_sd_mm": thickness_sd_mm,
    }
    ours = scan_metadata("standards_scan", detectors, {}, len(wafers) + 2, arguments)
    ours |= {"sample": {"name": "standards"}, "hints": {"dimensions": [(["time"], "primary")]}}

    def body() -> MsgGenerator[None]:
        # These signals put the columns of a table of standards into each point.
        thickness = Signal(name="thickness_mm", value=0.0)
        index = Signal(name="n_ordinary", value=float(n_ordinary))
        sd = Signal(name="thickness_sd_mm", value=float(thickness_sd_mm))
        for thickness_mm, part in [(0.0, "nothing"), *wafers, (0.0, "nothing")]:
            yield from mount(holder, part)
            yield from bps.mv(thickness, thickness_mm)
            yield from bps.trigger_and_read([*detectors, thickness, index, sd])

    yield from say_duration(lambda: scan_duration(detectors, len(wafers) + 2) + MOUNTING)
    # The run opens before the holder moves, since only then is its calibration known.
    return (yield from staged_run(detectors, with_part(holder, "nothing", body()), ours, md))
