"""One step from stamp to stamp: split at the controls, gate, correct, and roll back on failure."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np

from ..core.linalg import Array
from .controls import ControlHistory
from .estimate import Estimate, Innovation, Reading
from .filter import Filter, Mode
from .gate import Streak, Verdict, judge, make_room

_FAILURES_BEFORE_RESTART = 2


class Tracker:
    """The filter at a stamp, with the gate's memory. `step` leaves it unchanged."""

    def __init__(self, running: Filter) -> None:
        self.filter = running
        self.stamp: int | None = None  # None until the first measurement
        self.streaks = (Streak(),) * len(running.tuning.model.measured)
        self.failures = 0  # in a row
        self.filling = running.tuning.depth  # steps until the delayed states hold real values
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
        blind = self.filling > 0
        if self.stamp is not None:
            self._predict(self.stamp, stamp, controls, shed)
        control, missing = controls.at(stamp - tuning.control_lag)
        if missing and not tuning.control_lag:
            self.missing = missing
        if blind or self.missing:  # what the state did meanwhile must not reach the model later
            running.belief, blind = running.belief.loosened(), True
        self.stamp = stamp
        informed = tuning.learning and not blind
        innovations = self._correct(stamp, readings, control, informed)
        if informed and any(each.used for each in innovations):
            running.adapt(control, hyperparameters=not shed)
        self.estimate = Estimate(stamp, tuning.model, running.belief, control, innovations)

    def _predict(self, start: int, end: int, controls: ControlHistory, shed: bool) -> None:
        running, tuning = self.filter, self.filter.tuning
        # While a sensor is being rejected the state may be astray, and no place for new points.
        astray = any(s.rejections > 1 and start - s.last <= tuning.patience for s in self.streaks)
        informed = Mode.LEARN if running.learns and not astray else Mode.FROZEN
        shortest = max(tuning.shortest_stretch, tuning.max_step * 1e9 * shed)
        for seconds, control, missing in controls.segments(start, end, shortest):
            steps = running.advance(
                seconds, control, Mode.BLIND if missing or self.filling else informed
            )
            self.filling = tuning.depth if missing else max(self.filling - steps, 0)
            self.missing = missing or self.missing

    def _correct(
        self, stamp: int, readings: Sequence[Reading], control: Array, informed: bool
    ) -> list[Innovation]:
        running, tuning = self.filter, self.filter.tuning
        learn = informed and running.learns and not (tuning.measures_function and self._unplaced())
        seen = running.observe(control, learn)
        spreads, usual = seen.spread(running.belief).tolist(), running.sensor_variance
        streaks, innovations, channels, errors, variances = list(self.streaks), [], [], [], []
        for channel, source, value, own in readings:
            variance, spread = own or usual[channel], spreads[channel]
            predicted, std = float(seen.predicted[channel]), math.sqrt(spread + variance)
            if not math.isfinite(std + predicted):
                raise FloatingPointError("the predicted measurement is NaN or infinite")
            # Not wrapped at first: the state takes the sensor's own count of turns.
            first, before = not self.streaks[channel].trusted, streaks[channel]
            error = value - predicted if first else running.innovation(seen, channel, value)
            verdict, streaks[channel] = judge(
                Streak() if first else before, stamp, error, std * tuning.gate, tuning.patience
            )
            name, used = tuning.model.measured[channel], verdict is not Verdict.REJECT
            innovations.append(Innovation(name, source, predicted, error, std, used))
            if not used:
                continue
            if verdict is Verdict.RESEAT:
                growth = abs(error - before.error) if before.rejections else 0.0
                error, learn = value - predicted, learn and tuning.dependence.on_function[channel]
                if not first:
                    self.recovered += (innovations[-1],)
                    running.convergence = running.convergence.after_jump(tuning.convergence_time)
                variance += make_room(running, seen, channel, error, growth)
            elif informed and not first:
                running.watch(channel, error, spread, variance, own is not None)
            if verdict is Verdict.WIDEN:
                variance += make_room(running, seen, channel, error, None)
            channels.append(channel)
            errors.append(error)
            variances.append(variance)
        self.streaks = tuple(streaks)
        if channels:
            running.update(seen, channels, errors, variances, learn)
        return innovations

    def _unplaced(self) -> bool:
        """Tell whether no sensor of the state has spoken yet, so that it is only a guess."""
        on_function = self.filter.tuning.dependence.on_function
        of_state = [streak for streak, other in zip(self.streaks, on_function) if not other]
        return bool(of_state) and not any(streak.trusted for streak in of_state)
