"""Forecast bands are calibrated by the errors of past forecasts."""

import numpy as np
import pytest
from support import SECOND

from rgpssm_ros import Estimator, LearnedModel
from rgpssm_ros.learning.calibration import Calibration

WALK = {"type": "linear", "G": 0, "states": "p", "measured": "p", "inputs": "p", "outputs": "f"}


@pytest.mark.parametrize("size", [0.2, 5.0])
@pytest.mark.parametrize("freedom", [3, 100])
def test_the_band_comes_to_hold_95_per_cent(size, freedom):
    calibration, held = Calibration.start(1.0, 1), []
    for score in size * np.random.default_rng(0).standard_t(freedom, 1500):
        held.append(abs(score) < 1.96 * calibration.factors(1.0)[0])
        calibration = calibration.after(3, 0, score)
    assert 0.93 < np.mean(held[100:]) < 0.97


def test_a_rollout_from_the_file_has_the_band_that_past_forecasts_earned(tmp_path):
    # The filter believes in a third of the true process noise, and may not adapt it.
    noise = {"process": 0.1, "measurement": 0.001, "range": 1}
    settings = {"model": WALK, "noise": noise, "gate.probability": 1, "adaptation.rest_time": 0}
    estimator, plain = Estimator(settings), Estimator(settings)
    plain.calibrating = False
    for step, p in enumerate(np.cumsum(0.3 * 0.1**0.5 * np.random.default_rng(0).normal(size=900))):
        for each in (estimator, plain):
            each.measure(step * SECOND // 10, {"p": p})
    assert (estimator.filter.state == plain.filter.state).all()
    estimator.save(tmp_path / "model.npz")
    fresh = Estimator(settings)
    fresh.load(tmp_path / "model.npz")
    for running, width in ((fresh.filter, 0.3), (plain.filter, 0.1)):
        ahead = LearnedModel.from_filter(running).rollout([0.0], [[0.0]], [], [0.0, 1.0])
        assert ahead.covariance[-1, 0, 0] ** 0.5 == pytest.approx(width, rel=0.35)
