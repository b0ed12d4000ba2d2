"""The paper's algorithm on a model: predict, correct, adapt. It knows durations, not stamps."""

from __future__ import annotations

import math
from collections.abc import Mapping
from enum import Enum
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..core.belief import Belief
from ..core.inducing import Projection
from ..core.linalg import Array
from ..core.prediction import predict_linearised, predict_sigma_points
from ..core.selection import within_budget
from ..models.base import Model
from ..models.stepping import linearise_step
from .adaptation import Adaptation
from .convergence import Convergence
from .innovations import Channel
from .observation import Observation, observe_function, observe_state
from .rest import Rest
from .settings import load_settings
from .tuning import Tuning

# Seconds for which the effect of an unknown command is taken to last.
_BLIND_TIME = 1.0
_UNSETTLED = 3.0  # the extra process noise of a new model, in its final deviations
_LOOK_PERIOD = 0.23  # seconds between looks at the inputs; not round, so as not to lock to a motion


class Mode(Enum):
    """What a prediction may do with the model."""

    LEARN = "learn"
    FROZEN = "frozen"
    BLIND = "blind"  # frozen, and the control is only a guess
    FORECAST = "forecast"  # it may add points, within `kept_points`


class Filter:
    """RGPSSM with neither gate nor clock: the caller says how long each step is.

    Every attribute is an immutable value, so `copy` is a cheap checkpoint.
    """

    def __init__(self, settings: str | Mapping[str, Any], model: Model | None = None) -> None:
        self._start(Tuning(load_settings(settings), model))

    @classmethod
    def from_tuning(cls, tuning: Tuning) -> Filter:
        """Return a new filter for settings that are already checked."""
        running = object.__new__(cls)
        running._start(tuning)
        return running

    def _start(self, tuning: Tuning) -> None:
        self.tuning = tuning
        self.belief = tuning.prior_belief()
        self.phase = 0.0  # of a discrete model: seconds past its last step
        self._held = np.zeros(len(tuning.model.controls))
        self.kept_points = (0, 0)  # in a forecast: the model's own points, and how many more
        self._start_learning()

    def _start_learning(self) -> None:
        self.adaptation = Adaptation.start(self.tuning)
        self.channels = (Channel(),) * len(self.tuning.model.measured)
        self.rest = Rest.start(len(self.tuning.model.inputs))
        self.convergence = Convergence()
        self.age = 0.0  # seconds of learning
        self.owed = 0.0  # of those, since the last adaptation
        self.residual = 0.0  # the latest step's gamma

    @property
    def state(self) -> Array:
        """The state's mean."""
        return self.belief.state.copy()

    @property
    def covariance(self) -> Array:
        """The state's covariance."""
        return self.belief.state_covariance

    @property
    def sensor_variance(self) -> list[float]:
        """The noise variance of each measured channel."""
        given = self.tuning.measurement_variance
        return [variance * math.exp(each.sensor) for variance, each in zip(given, self.channels)]

    @property
    def process_noise(self) -> Array:
        """The deviation that builds up in each state in a second."""
        settling = self.tuning.settling_time
        extra = math.log1p(_UNSETTLED * math.exp(-self.age / settling)) if settling else 0.0
        logs = self.tuning.process_shares.dot(
            [0.5 * each.process + extra for each in self.channels]
        )
        return self.tuning.process_noise * np.exp(logs)

    @property
    def at_rest(self) -> bool:
        """Whether learning pauses because the plant stands still."""
        return 0.0 < self.tuning.rest_time <= self.rest.seconds

    @property
    def learns(self) -> bool:
        """Whether the model is open to new points and, unless it has `converged`, to data."""
        return self.tuning.learning and not (self.at_rest or self.convergence.wary)

    @property
    def converged(self) -> bool:
        """Whether the model is left as it is, because it does better than its own bands."""
        counts = self.convergence
        return 0.0 < self.tuning.convergence_time <= min(counts.sound, counts.familiar)

    def copy(self) -> Filter:
        """Return a filter that goes on independently from here."""
        twin = object.__new__(Filter)
        twin.__dict__ = self.__dict__.copy()
        return twin

    def reset_state(self) -> None:
        """Go back to the initial state, and keep the model."""
        self.belief = self.belief.with_state(self.tuning.initial_state, self.tuning.initial_factor)
        self.phase = 0.0
        self.channels = tuple(each.restarted() for each in self.channels)
        self.rest = Rest.start(len(self.rest.mean))

    def reset_model(self) -> None:
        """Forget all that was learned, and keep the state."""
        old = self.belief.loosened()
        state_factor = old.factor[old.split :, old.split :]
        self.belief = self.tuning.prior_belief().with_state(old.state, state_factor)
        self._start_learning()

    def predict(self, seconds: float, control: ArrayLike = ()) -> None:
        """Move on by `seconds` with the control held."""
        if not 0.0 <= seconds < math.inf:
            raise ValueError(f"a step must be finite and not negative, not {seconds}")
        mode = Mode.LEARN if self.learns else Mode.FROZEN
        self._held = self._control(control)
        self.advance(seconds, self._held, mode)

    def correct(self, measurement: ArrayLike, control: ArrayLike | None = None) -> None:
        """Take in one value per measured channel, NaN where there is none, and adapt if it is due.

        The control is the last prediction's, unless another is given.
        """
        model = self.tuning.model
        values = np.array(measurement, dtype=float, ndmin=1)
        if values.shape != (len(model.measured),):
            raise ValueError(f"give one measurement each for {', '.join(model.measured)}")
        channels = [index for index, value in enumerate(values.tolist()) if math.isfinite(value)]
        if not channels:
            return
        held = self._held if control is None else self._control(control)
        learn = self.learns
        seen, noise = self.observe(held, learn), self.sensor_variance
        errors = [self.innovation(seen, channel, values[channel]) for channel in channels]
        spreads = seen.spread(self.belief).tolist() if self.tuning.watches_innovations else []
        self.update(seen, channels, errors, [noise[channel] for channel in channels], learn)
        if self.tuning.learning:
            for channel, error in zip(channels, errors) if spreads else ():
                self.watch(channel, error, spreads[channel], noise[channel], False)
            self.adapt(held)

    def advance(self, seconds: float, control: Array, mode: Mode) -> int:
        """Predict, unchecked, and return the number of steps that it took."""
        period = self.tuning.model.period
        if period is None:
            count = math.ceil(seconds / self.tuning.max_step - 1e-6) or int(seconds > 0)
            length = seconds / max(count, 1)
        elif period:
            count, length = math.floor((self.phase + seconds) / period + 0.5), period
            self.phase += seconds - count * period
        else:
            count, length = 1, 1.0  # without a period, a step is the unit of time
        for _ in range(count):
            self._step(length, control, mode)
        if self.tuning.learning and mode in (Mode.LEARN, Mode.FROZEN):
            self.age += count * length
            self.owed += count * length
        return count

    def observe(self, control: Array, learn: bool) -> Observation:
        """Linearise the measurement. A sensor of the function may add an inducing point."""
        model = self.tuning.model
        if not self.tuning.measures_function:
            return observe_state(model, self.belief, control)
        z = self._inputs(control)
        self._centre(z, learn)
        at = self.belief.function.project(z)
        if learn and self._is_novel(at):
            self.belief = self.belief.with_point(at)
            at = self.belief.function.project(z)
        return observe_function(model, self.belief, control, at)

    def innovation(self, seen: Observation, channel: int, value: float) -> float:
        """Return a reading less its prediction, wrapped if it is an angle."""
        error = float(value - seen.predicted[channel])
        return math.remainder(error, math.tau) if self.tuning.wraps[channel] else error

    def update(
        self,
        seen: Observation,
        channels: list[int],
        errors: list[float],
        variances: list[float],
        learn: bool,
    ) -> None:
        """Correct by innovations of the given channels, with the sensors' own variances."""
        jacobian, errors, variances = seen.independent(channels, errors, variances)
        if learn and not self.converged:
            belief = self.belief.corrected(jacobian, errors, variances)
        else:
            belief = self.belief.state_corrected(jacobian, errors, variances)
        self.belief = self._within_budget(belief) if learn else belief

    def watch(self, channel: int, error: float, spread: float, noise: float, own: bool) -> None:
        """Note an innovation beside its two variances. A sensor's `own` noise does not adapt."""
        total, before = spread + noise, self.channels
        reach = self.tuning.noise_reach if self.learns else 0.0
        after = before[channel].after(
            error / math.sqrt(total), spread / total, self.age, reach, own
        )
        self.channels = (*before[:channel], after, *before[channel + 1 :])

    def adapt(self, control: Array, hyperparameters: bool = True) -> None:
        """Forget, and update the hyperparameters, if an interval of the data's time has passed."""
        tuning = self.tuning
        if self.owed < tuning.interval * (1.0 - 1e-6) or not self.belief.split:
            return
        left = min(self.owed - tuning.interval, 0.5 * tuning.interval)
        seconds, self.owed = self.owed - left, left
        changed = tuning.change_fading > 0 and any(
            each.shows_change(self.age) for each in self.channels
        )
        looks = self.age // _LOOK_PERIOD != (self.age - seconds) // _LOOK_PERIOD
        if looks:
            self._watch_inputs(control, max(seconds, _LOOK_PERIOD))
        if changed:
            self.rest = self.rest._replace(seconds=0.0)
            self.convergence = self.convergence._replace(sound=0.0)
        if not self.learns or self.converged:
            return
        sound = 0.0 < tuning.convergence_time <= self.convergence.sound
        belief, memory = self.adaptation.forget(self.belief, tuning, seconds * (not sound), changed)
        warm = self.age >= tuning.warmup * (1.0 - 1e-6)
        if tuning.rate and warm and hyperparameters and not changed:
            belief, memory = memory.fit(belief, tuning, seconds, self.residual, self.channels)
        self.belief, self.adaptation = belief, memory

    def _watch_inputs(self, control: Array, seconds: float) -> None:
        model, belief = self.tuning.model, self.belief
        rows = np.dot(model.features_jacobian(belief.state, control), belief.factor[belief.split :])
        z = self._inputs(control)
        lengths = self.tuning.kernel.length_scales
        self.rest = self.rest.after(z, np.add.reduce(rows * rows, 1), lengths, seconds)
        if self.learns:
            self.belief = belief.visited(z, seconds)
        full = self.tuning.convergence_time
        if self.convergence.wary or (full and not self.at_rest):  # standing still proves nothing
            drifts = [each.usual for each in self.channels if each.is_live(self.age)]
            self.convergence = self.convergence.after(belief, z, drifts, seconds, full)

    def _step(self, seconds: float, control: Array, mode: Mode) -> None:
        tuning, model = self.tuning, self.tuning.model
        grows = mode is Mode.LEARN or mode is Mode.FORECAST
        if not self.belief.split:
            self._centre(self._inputs(control), grows)
        belief = self.belief
        step = linearise_step(model, control, seconds, belief.state, belief.function)
        noise = step.by_noise * self.process_noise
        # An error that lasts for T seconds weighs T / dt times as much as one drawn anew each step.
        doubt = step.at.residual * max(tuning.residual_time / seconds - 1.0, 0.0)
        if mode is Mode.BLIND:
            doubt += _BLIND_TIME / seconds if model.period is None else 1.0
        self.residual = step.at.residual
        add = grows and self._is_novel(step.at)
        if tuning.sigma_points:
            stepper = partial(linearise_step, model, control, seconds)
            belief = belief.with_point(step.at) if add else belief
            belief = predict_sigma_points(belief, stepper, noise, doubt)
        else:
            belief = predict_linearised(belief, step, noise, doubt, add=add)
        if mode is Mode.LEARN:
            belief = self._within_budget(belief)
        elif add and belief.inducing.count > sum(self.kept_points):
            belief = belief.without_point(self.kept_points[0])
        self.belief = belief

    def _inputs(self, control: Array) -> Array:
        return np.asarray(self.tuning.model.features(self.belief.state, control), dtype=float)

    def _within_budget(self, belief: Belief) -> Belief:
        return within_budget(belief, self.tuning.budget, self.tuning.promise, self.tuning.idle_time)

    def _centre(self, z: Array, learn: bool) -> None:
        if learn and not self.belief.split:
            self.belief = self.belief.centred(z)

    def _is_novel(self, at: Projection) -> bool:
        tuning, inducing = self.tuning, self.belief.inducing
        if at.residual <= tuning.novelty:
            return False
        # A newcomer that is more redundant than any present point would only be discarded again.
        crowded = tuning.promise and inducing.count >= tuning.budget
        return not crowded or at.residual > inducing.least_novelty()

    def _control(self, control: ArrayLike) -> Array:
        values, names = np.array(control, dtype=float, ndmin=1), self.tuning.model.controls
        if values.shape != (len(names),) or not all(map(math.isfinite, values.tolist())):
            raise ValueError(
                f"give one finite control each for [{', '.join(names)}], not {control!r}"
            )
        return values
