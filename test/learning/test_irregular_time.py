import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.integrate import solve_ivp
from support import SECOND, csv_events, delta_errors, feed, flight, read_csv, rms, wing_rock

from rgpssm_ros import Estimator, Filter, Model
from rgpssm_ros.core.belief import Belief

INTEGRATOR = {
    "model": {
        "type": "linear",
        "states": ["p"],
        "controls": ["u"],
        "measured": ["p"],
        "inputs": ["p"],
        "outputs": ["f"],
        "B": [1.0],
        "G": [0.0],
    },
    "noise": {"process": 0.3, "measurement": 1e6},
    "state.initial_std": 0.0,
}


def test_process_noise_is_a_density():
    coarse, fine = Filter(INTEGRATOR), Filter(INTEGRATOR)
    coarse.predict(2.0, [0.0])
    for seconds in (0.001, 0.7, 0.299, 1.0):
        fine.predict(seconds, [0.0])
    assert_allclose([coarse.covariance[0, 0], fine.covariance[0, 0]], 2.0 * 0.3**2)


@pytest.mark.parametrize(
    ("delay", "expected"), [(0.0, 0.13 + 0.7 - 1.04), (0.05, 0.18 + 0.7 - 0.94)]
)
def test_a_step_is_split_where_a_control_changes(delay, expected):
    estimator = Estimator({**INTEGRATOR, "control.delay": delay})
    events = [
        (-1.0, "u", 1.0),
        (0.0, "p", 0.0),
        (0.13, "u", 2.0),
        (0.48, "u", -2.0),
        (1.0, "p", 0.0),
    ]
    estimates = feed(estimator, [(round(t * 1e9), name, value) for t, name, value in events])
    assert_allclose(estimates[-1].state, expected, atol=1e-9)


class Spring(Model):
    states, measured, inputs, outputs = ("p", "v"), ("p",), ("p", "v"), ("f",)

    def transition(self, x, c, f):
        return np.array([x[1], f[0] - np.sin(x[0])])


def test_known_and_learned_parts_are_integrated_to_second_order():
    errors = []
    for step in (0.1, 0.05, 0.025):
        settings = {
            "time.max_step": step,
            "inducing.initial": [0.5, 0.0, 0.0, -0.5],
            "learning": False,
        }
        running = Filter(settings, Spring())
        belief = running.belief
        running.belief = belief = Belief(
            belief.inducing, np.array([-1.0, 0.5, 1.0, 0.0]), belief.factor
        )

        def rate(_, x, function=belief.function):
            return Spring().transition(x, (), function(x))

        exact = solve_ivp(rate, (0, 2), [1.0, 0.0], rtol=1e-11, atol=1e-11).y[:, -1]
        running.predict(2.0)
        errors.append(np.linalg.norm(running.state - exact))
    assert errors[0] / errors[1] > 3.5 and errors[1] / errors[2] > 3.5


def test_a_stiff_lag_stays_stable():
    running = Filter({**INTEGRATOR, "model.A": [-300.0]})
    running.predict(3.0, [300.0])
    assert_allclose(running.state, 1.0, atol=1e-3)


def test_a_discrete_model_steps_once_a_period():
    running = Filter({**INTEGRATOR, "model.A": [1.0], "model.period": 0.1})
    for seconds in (0.11, 0.09, 0.03, 0.37):
        running.predict(seconds, [1.0])
    assert_allclose([running.state[0], running.covariance[0, 0]], [6.0, 0.6 * 0.3**2])


def test_hyperparameter_learning_is_paced_by_time():
    steps = []
    for rate in (20, 200):
        estimator = wing_rock()
        feed(estimator, flight(15, rate=rate, jitter=0.3)[0])
        steps.append(estimator.filter.adaptation.adam.steps)
    assert steps[1] == pytest.approx(steps[0], rel=0.07)


def test_authors_wing_rock_run(data):
    table = read_csv(data / "wing_rock/authors_run.csv")[:3001]
    estimator = wing_rock(kernel__length_scales=5, kernel__variance=10)
    estimates = feed(estimator, csv_events(table, SECOND, ["roll", "aileron"]))[-750:]
    assert rms([each.learned()[0][0] for each in estimates] - table["true_delta"][-750:]) <= 0.17
    assert rms([each.state[1] for each in estimates] - table["true_roll_rate"][-750:]) <= 0.10


def test_jitter_and_dropouts_cost_little():
    events, truth = flight(100, seed=3, jitter=0.3, dropouts=0.2)
    assert rms(delta_errors(feed(wing_rock(), events)[-500:], truth)) < 0.2
