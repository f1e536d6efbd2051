import numpy as np
import pytest
from scipy.signal import lfilter

from localization_nodes.calibration.fitting import fit_series


@pytest.mark.parametrize("correlation", [0.0, 0.9])
def test_the_deviation_of_a_mean_allows_for_correlated_errors(correlation):
    """The mean of n unit-driven AR(1) errors has the deviation 1 / ((1 - correlation) sqrt(n))."""
    random, count = np.random.default_rng(0), 1000
    series = lfilter([1.0], [1.0, -correlation], random.normal(size=(10, count, 1)), axis=1)
    stated = [fit_series(lambda at, each=each: each - at, [0.0]).deviations[0] for each in series]
    assert np.mean(stated) == pytest.approx(1 / ((1 - correlation) * np.sqrt(count)), rel=0.25)
