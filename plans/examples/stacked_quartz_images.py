"""Section 5.2 of the paper: terahertz images of the mounted stack at 0° and 45°."""

from bluesky.utils import MsgGenerator

from thzpol_ophyd.session import Session, open_session

from .. import raster_at_angles


def stacked_quartz_images(
    lab: Session, half_width_mm: float = 12.0, num: int = 25
) -> MsgGenerator[None]:
    """Fly a square of `num` by `num` pixels about the stages' zero, at each angle."""
    polarimeter, rotation, x, y = map(lab.device, ("polarimeter", "rotation", "x", "y"))
    side = (-half_width_mm, half_width_mm, num)
    yield from raster_at_angles([polarimeter], rotation, [0, 45], y, *side, x, *side, fly=True)


if __name__ == "__main__":
    with open_session(index=False) as session:
        session.RE(stacked_quartz_images(session))
