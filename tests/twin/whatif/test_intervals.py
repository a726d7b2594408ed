import numpy as np
import pytest
from scipy import stats

from twin.whatif.intervals import Estimator, columns


def test_the_jackknife_gives_the_paired_t_interval():
    before, after = np.random.default_rng(0).normal(10, 1, (2, 12, 1))
    found = Estimator(12).estimate((columns(after, []) - columns(before, []))[0])
    assert (found.low, found.high) == pytest.approx(stats.ttest_rel(after[:, 0], before[:, 0]).confidence_interval())
