"""Every public generator function in this module becomes a plan of the session."""

from thzpol_ophyd.plans import rotation_scan


def half_turn(detectors, motor, num=19, *, md=None):
    """Turn the sample from 0° to 180°, over which any plate repeats itself."""
    md = {"plan_name": "half_turn", **(md or {})}
    return (yield from rotation_scan(detectors, motor, 0, 180, num, md=md))
