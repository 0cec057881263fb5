"""Section 5.1 of the paper: the mounted stack in the polarization camera, at 0° and 45°."""

from bluesky.utils import MsgGenerator

from thzpol_ophyd.session import Session, open_session

from .. import rotation_scan


def visible_images(lab: Session) -> MsgGenerator[None]:
    """Take a frame at each of the two angles."""
    yield from rotation_scan([lab.device("camera")], lab.device("rotation"), 0, 45, 2)


if __name__ == "__main__":
    with open_session({"devices": {"camera": {"driver": "sim"}}}, index=False) as session:
        session.RE(visible_images(session))
