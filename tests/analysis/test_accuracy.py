import pytest

from benchmarks import _trials


@pytest.mark.parametrize("trial", [_trials.on_bench, _trials.on_tables])
def test_accuracy_and_coverage_over_200_seeded_plates(trial):
    accurate, covered, papers = _trials.shares([trial(seed) for seed in range(200)])
    assert accurate >= 0.95
    assert 0.90 <= covered <= 0.99
    assert papers < 0.5
