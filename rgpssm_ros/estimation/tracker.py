"""One step from stamp to stamp: split at the controls, gate, correct, and roll back on failure."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np

from ..core.linalg import Array
from .controls import ControlHistory
from .estimate import Estimate, Innovation, Reading
from .filter import Filter, Mode, Observation
from .gate import Streak, Verdict, judge

_FAILURES_BEFORE_RESTART = 2


class Tracker:
    """The filter at a stamp, with the gate's memory. `step` leaves it unchanged."""

    def __init__(self, running: Filter) -> None:
        self.filter = running
        self.stamp: int | None = None  # None until the first measurement
        self.streaks = (Streak(),) * len(running.tuning.model.measured)
        self.failures = 0  # in a row
        # Measurements until the states that hold earlier values have them.
        self.filling = max((age + 1 for age in running.tuning.model.delays.values()), default=0)
        # The outcome of the step that made this tracker:
        self.estimate: Estimate | None = None
        self.missing: tuple[int, ...] = ()  # control channels
        self.recovered: tuple[Innovation, ...] = ()
        self.error = ""

    def copy(self) -> Tracker:
        """Return a tracker at the same point, with a filter of its own and no outcome."""
        twin = object.__new__(Tracker)
        twin.filter, twin.stamp, twin.streaks = self.filter.copy(), self.stamp, self.streaks
        twin.failures, twin.estimate, twin.error = self.failures, None, ""
        twin.filling = self.filling
        twin.missing = twin.recovered = ()
        return twin

    def restarted(self) -> Tracker:
        """Return a tracker with this model, the initial state and no stamp."""
        running = self.filter.copy()
        running.reset_state()
        return Tracker(running)

    def step(
        self, stamp: int, readings: Sequence[Reading], controls: ControlHistory, shed: bool
    ) -> Tracker:
        """Return the tracker after the readings; after a failure, this one with an `error`.

        With `shed`, it leaves the hyperparameters alone and does not split at every control.
        """
        # A failure that repeats lies in the state or in the interval, so leave both behind.
        after = self.restarted() if self.failures >= _FAILURES_BEFORE_RESTART else self.copy()
        try:
            with np.errstate(all="ignore"):
                after._run(stamp, readings, controls, shed)
                if not after.filter.belief.is_finite():
                    raise FloatingPointError("the step gave NaN or infinity")
        except Exception as error:  # a user's model may raise anything
            after = self.copy()
            after.failures += 1
            after.error = " ".join(f"{type(error).__name__}: {error}".split())
        else:
            after.failures = 0
        return after

    def _run(
        self, stamp: int, readings: Sequence[Reading], controls: ControlHistory, shed: bool
    ) -> None:
        running, tuning = self.filter, self.filter.tuning
        if self.stamp is not None:
            self._predict(self.stamp, stamp, controls, shed)
        control, missing = controls.at(stamp if tuning.feeds_through else stamp - 1)
        if tuning.feeds_through and missing:
            self.missing = missing
        if (
            self.missing or self.filling
        ):  # what the state did meanwhile must not reach the model later, either
            running.belief = running.belief.loosened()
        self.stamp = stamp
        innovations = self._correct(stamp, readings, control, shed)
        self.filling = max(self.filling - 1, 0)
        self.estimate = Estimate(stamp, tuning.model, running.belief, control, innovations)

    def _predict(self, start: int, end: int, controls: ControlHistory, shed: bool) -> None:
        running, tuning = self.filter, self.filter.tuning
        # While a sensor is being rejected the state may be astray, and no place for new points.
        astray = any(streak.rejections > 1 for streak in self.streaks)
        informed = Mode.LEARN if running.learns and not astray else Mode.FROZEN
        shortest = max(tuning.shortest_stretch, tuning.max_step * 1e9 * shed)
        for seconds, control, missing in controls.segments(start, end, shortest):
            running.advance(seconds, control, Mode.BLIND if missing or self.filling else informed)
            self.missing = missing or self.missing

    def _correct(
        self, stamp: int, readings: Sequence[Reading], control: Array, shed: bool
    ) -> list[Innovation]:
        running, tuning = self.filter, self.filter.tuning
        informed = tuning.learning and not (self.missing or self.filling)
        learn = informed and running.learns
        seen = running.observe(control, learn)
        spreads = running.spread(seen).tolist()

        streaks, innovations, channels, errors, variances = list(self.streaks), [], [], [], []
        usual = running.sensor_variance
        for channel, source, value, own in readings:
            variance = own or usual[channel]
            error = running.innovation(seen, channel, value)
            std = math.sqrt(spreads[channel] + variance)
            predicted = float(seen.predicted[channel])
            if not math.isfinite(std + predicted):
                raise FloatingPointError("the predicted measurement is NaN or infinite")
            before = streaks[channel]
            verdict, streaks[channel] = judge(
                before, stamp, error, std * tuning.gate, tuning.patience
            )
            used = verdict is not Verdict.REJECT
            name = tuning.model.measured[channel]
            innovations.append(Innovation(name, source, predicted, error, std, used))
            if verdict is Verdict.RESEAT and before.trusted:
                self.recovered += (innovations[-1],)
            if verdict is Verdict.RESEAT or not before.trusted:
                # Not wrapped: the state takes the sensor's own count of turns.
                error = value - predicted
                verdict = verdict if abs(error) <= std * tuning.gate else Verdict.RESEAT
            if informed and used and before.trusted and verdict is not Verdict.RESEAT:
                running.watch(channel, error, spreads[channel], variance, own is not None)
            if verdict is Verdict.RESEAT or verdict is Verdict.WIDEN:
                growth = abs(error - before.error) if before.rejections else 0.0
                variance += self._make_room(seen, channel, error, growth, spreads[channel], verdict)
            if used:
                channels.append(channel)
                errors.append(error)
                variances.append(variance)
        self.streaks = tuple(streaks)
        if channels:
            running.update(seen, channels, errors, variances, learn)
            if informed:
                running.adapt(control, hyperparameters=not shed)
        return innovations

    def _make_room(
        self,
        seen: Observation,
        channel: int,
        error: float,
        growth: float,
        spread: float,
        verdict: Verdict,
    ) -> float:
        """Widen the state until the error is plausible; return any variance left to the sensor."""
        running, belief = self.filter, self.filter.belief
        if running.tuning.dependence.on_function[channel]:
            return (error / running.tuning.gate) ** 2  # the function takes it, a gate at a time
        slope = seen.jacobian[channel, belief.split :]
        if not spread or not slope.any():
            return error * error
        rows = belief.factor[belief.split :]
        if verdict is Verdict.WIDEN:
            direction = rows.dot(slope.dot(rows)) / spread
            running.belief = belief.moved(belief.state, rows, (error * direction)[:, None])
        else:
            jump = (100.0 * error / slope.dot(slope)) * slope
            # An error that grew while it was rejected shows that the hidden states are off as well.
            initial = running.tuning.initial_factor
            excess = growth / max(math.hypot(*slope.dot(initial)), math.sqrt(spread))
            behind = running.tuning.dependence.moves[channel]
            running.belief = belief.loosened(np.c_[initial * (1.0 + 3.0 * excess * behind), jump])
        return 0.0
