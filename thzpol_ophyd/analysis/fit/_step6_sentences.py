"""For step 6: the sentences that its warnings share."""

import math
from collections.abc import Iterator

from ...errors import Notice
from ...optics.models import TILTS
from ._candidate import Candidate
from ._judge import Judge

IDEALIZED_WARNING = Notice(
    "idealized",
    "Of the two plate models, only the paper's ideal retarder describes these data, so that was "
    "fitted. It has no echoes, and one frequency in each band. No real plate is like that, so "
    "check where the data came from.",
)
NO_ECHOES_WARNING = Notice(
    "no_echoes",
    "The data show none of the sample's echoes, so those were taken to lie beyond a trace's window "
    "or its gate, or to pass beside the detector.",
)


def about_assumptions(best: Candidate) -> Iterator[Notice]:
    assumptions, assumed = best.assumptions, best.problem.model.assumed_values
    names = " and ".join(assumed)
    if assumptions.is_idealized:
        yield NO_ECHOES_WARNING if best.problem.may_lose_echoes else IDEALIZED_WARNING
    elif assumptions.free:
        yield Notice(
            "value_searched",
            f"The sample's {names} is not known, so it was searched for in the echoes. Give it if "
            "you know it.",
        )
    elif assumed:
        yield assumed_warning(names, " and ".join(assumed.values()))


def assumed_warning(name: str, what: str) -> Notice:
    return Notice(
        "value_assumed",
        f"The sample's {name} is not known, so {what} is assumed. Give it for any other material.",
    )


def misfit_warning(judge: Judge, best: Candidate, cause: Notice) -> Notice:
    """By how much the model misses, and the `cause` of that."""
    if not judge.is_misfit(best):
        how = " unless the bench is taken to be at fault"
    elif not best.keeps_priors():
        how = " with the stated values"
    else:
        how = f": it misses them by {best.relative_rms:.2%} of the signal"
        if best.problem.data.noise == "stated":
            chi_squared = best.solution.chi_squared * judge.estimate.solution.variance
            how += f", {math.sqrt(chi_squared / best.solution.dof):.3g} times the noise"
    return Notice(cause.code, f"The model does not describe the data{how}. {cause}.")


def option(name: str, value: str) -> str:
    """An option of the fit, as the command line and as Python write it."""
    in_python = f'["{value}"]' if name == "free" else f'"{value}"'
    return f"`--{name} {value.replace('_', '-')}` (in Python, `{name}={in_python}`)"


def tilt_text(candidate: Candidate, tilt: str) -> str:
    yaw, pitch = (candidate.scalars[f"{tilt}_{way}_deg"] for way in ("yaw", "pitch"))
    what = "stage is tilted" if tilt == TILTS[0] else "sample is tilted in its holder"
    return (
        f"the {what} by a further {math.hypot(yaw, pitch):.1f}° ({yaw:z.1f}° about the vertical, "
        f"which adds to the incidence, and {pitch:z.1f}° about the horizontal)"
    )
