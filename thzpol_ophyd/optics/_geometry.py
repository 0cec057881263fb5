"""How the beam meets the sample, and which beam the detector sees."""

from pydantic import Field

from ..model import Model


class Geometry(Model):
    """The angle of incidence, and whether the detector sees the reflected beam.

    The plane of incidence is horizontal, so p is 0° and s is 90°. Behind a prism, the angle is
    the one inside the prism. A scan's axis or column `incidence_deg` replaces the one given here.
    """

    incidence_deg: float = Field(0.0, gt=-90, lt=90)
    reflection: bool = False

    @property
    def is_straight_through(self) -> bool:
        return not (self.incidence_deg or self.reflection)
