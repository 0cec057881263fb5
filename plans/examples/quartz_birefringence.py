"""Section 4.3 of the paper: Δn of a quartz plate, here after a calibration."""

from bluesky.utils import MsgGenerator

from thzpol_ophyd.session import Session, open_session

from .. import calibration_scan, noise_scan, rotation_scan


def quartz_birefringence(lab: Session, num: int = 19) -> MsgGenerator[None]:
    """Record the noise, calibrate, and turn the sample through 180° in `num` steps."""
    polarimeter, rotation, holder = map(lab.device, ("polarimeter", "rotation", "holder"))
    yield from noise_scan(polarimeter, holder=holder)
    yield from calibration_scan([polarimeter], rotation, holder)
    yield from rotation_scan([polarimeter], rotation, 0, 180, num, reference=holder)


if __name__ == "__main__":
    with open_session(index=False) as session:
        session.RE(quartz_birefringence(session))
