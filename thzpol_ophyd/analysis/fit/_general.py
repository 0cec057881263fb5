"""The fit of any sample model to a scan, in the steps of docs/fit-method.md.

Each step has the files that begin with its number. They hand on a `Setup`, a `Problem`, a
`Judge` and each `Candidate`, which have files of those names.
"""

from collections.abc import Sequence

from ...optics.models import Values
from ._results import Fit
from ._setup import Setup
from ._step1_readings import plates_cancel, read_scan
from ._step2_bench import fit_bench
from ._step2_waveplate import without_waveplate_dispersion
from ._step3_starts import Search
from ._step4_candidates import find_candidates
from ._step5_choice import choose
from ._step6_verdict import reach_verdict
from ._step7_numbers import GeneralFit, with_numbers, without_numbers


def fit_model(setup: Setup, outline: Fit, main: str, given: Sequence[Values]) -> GeneralFit:
    """The `outline` of a result, filled in with all that the scan says of the setup's sample.

    The budget is that of the parameter `main`, if the model measures it, or else of its first.
    The `given` starts spare the search if one of them fits.
    """
    # 1. The readings and their noise.
    problem = read_scan(setup)
    if plates_cancel(problem):
        return without_numbers(outline, problem)

    # 2. The bench, from the best matrices that any sample could have.
    judge = fit_bench(without_waveplate_dispersion(problem))

    for first_starts in (given, ()):
        # 3. The starts.
        search = Search(judge.coarse, first_starts)
        # 4. The candidates.
        candidates = find_candidates(judge, search)
        # 5. The choice.
        choice = choose(judge, candidates)
        if not first_starts or judge.describes_data(choice.chosen):
            break

    # 6. The verdict.
    verdict = reach_verdict(judge, search, choice)

    # 7. The numbers.
    return with_numbers(outline, judge, verdict, main)
