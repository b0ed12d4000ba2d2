"""Keeps a forecast running beside the filter, and calibrates the bands by its errors."""

import math

from ..learning.calibration import Calibration
from ..learning.controls import ControlHistory
from ..learning.filter import Filter
from ..learning.forecast import Forecaster
from .outcome import Estimate

_STRIDES = 32  # per horizon, at most; so at a high rate the forecast costs next to nothing


class BandCheck:
    """One forecast at a time, each a horizon long. It never changes an estimate."""

    def __init__(self, calibration: Calibration) -> None:
        self.calibration = calibration
        self._ahead: Forecaster | None = None
        self._stamp = 0  # where the forecast stands
        self._next: dict[str, int] = {}  # per channel: the index of the lead that it waits for

    def abandon(self) -> None:
        """Drop the running forecast."""
        self._ahead = None

    def follow(self, running: Filter, estimate: Estimate, controls: ControlHistory) -> None:
        """Take in the newest estimate, and the filter that made it."""
        # At rest any forecast is right, which says nothing of those to come.
        if not running.setup.learning or running.at_rest:
            self._ahead = None
            return
        try:
            going = self._ahead is not None and self._check(self._ahead, estimate, controls)
        except Exception:  # an overflow, or a user's model outside its domain
            going = False
        if not going:
            self._ahead, self._stamp = Forecaster(running), estimate.stamp
            self._next = dict.fromkeys(running.setup.model.measured, 0)

    def _check(self, ahead: Forecaster, estimate: Estimate, controls: ControlHistory) -> bool:
        """Move the forecast on, score it where that is due, and tell whether it goes on."""
        setup, leads = ahead.filter.setup, self.calibration.leads.tolist()
        seconds = (estimate.stamp - self._stamp) / 1e9
        lead = (ahead.lead + (seconds if setup.model.period != 0 else 1.0)) * (1.0 + 1e-6)
        waiting = [each for each in estimate.innovations if self._next[each.channel] < len(leads)]
        due = [each for each in waiting if leads[self._next[each.channel]] <= lead]
        if not due and lead - ahead.lead < min(leads[-1] / _STRIDES, setup.history / 1e9):
            return True
        known = ahead.follow(controls, self._stamp, estimate.stamp, 1e9 * leads[-1] / _STRIDES)
        self._stamp = estimate.stamp
        if known and due:
            _, mean, std = ahead.uncalibrated(controls, estimate.stamp)
            for each in due:
                index = setup.model.measured.index(each.channel)
                score = float((each.predicted + each.error - mean[index]) / std[index])
                while (at := self._next[each.channel]) < len(leads) and leads[at] <= lead:
                    if math.isfinite(score):
                        self.calibration = self.calibration.after(at, index, score)
                    self._next[each.channel] += 1
        return known and min(self._next.values()) < len(leads) and lead < 1.25 * leads[-1]
