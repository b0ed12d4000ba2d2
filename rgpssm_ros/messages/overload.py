"""Decides when to shed work, from how far behind the estimator is and why."""

from enum import IntEnum

_BEHIND = 0.25  # s of backlog before anything is done
_CAUGHT_UP = 0.02
_DROPPING = 1.0  # s of backlog at which an overloaded estimator skips measurements
_HOPELESS = 5.0  # s of backlog at which it sheds whatever the cause
_BUSY = 0.7  # seconds of work per second of data that count as overload


class Load(IntEnum):
    """What the estimator leaves out."""

    NORMAL = 0
    BEHIND = 1  # nothing: the data came in a burst, and the results stay those of a replay
    SHEDDING = 2  # hyperparameter learning and long rewinds
    DROPPING = 3  # also measurements, until it has caught up


class OverloadMonitor:
    """Tells overload, where a second of data takes about a second of work, from a mere burst."""

    def __init__(self) -> None:
        self.level = Load.NORMAL
        self.backlog = 0.0
        self._work, self._data = 0.0, 1.0  # a second in hand, so one early stall is no overload

    def spent(self, work: float, data: float) -> None:
        """Note seconds of work, and the seconds of data by which it moved the estimate."""
        self._work = 0.99 * self._work + work
        self._data = 0.99 * self._data + min(max(data, 0.0), 1.0)

    def update(self, backlog: float) -> Load:
        """Return the level for a message that has waited `backlog` seconds."""
        self.backlog = backlog
        if backlog < _CAUGHT_UP:
            self.level = Load.NORMAL
        elif self.level is Load.DROPPING:
            self.level = Load.DROPPING if backlog > _BEHIND else Load.SHEDDING
        elif backlog > _BEHIND:
            overloaded = self._work > _BUSY * self._data > 0.0
            if overloaded and self.level is Load.SHEDDING and backlog > _DROPPING:
                self.level = Load.DROPPING
            elif overloaded or backlog > _HOPELESS:
                self.level = Load.SHEDDING
            else:
                self.level = max(self.level, Load.BEHIND)
        return self.level
