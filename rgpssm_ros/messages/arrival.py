"""When a message arrived, without asking the middleware: not all of them know."""

_TRANSIT = 5_000_000  # ns that a message may be under way, between clocks that agree


class Arrival:
    """Takes a topic's times of sending, which are on the sender's clock, onto ours.

    A message arrived after its queue was last seen empty, and before it was taken. The offset
    between the clocks starts at zero, and moves only as far as those bounds demand.
    """

    def __init__(self, now: int) -> None:
        self.empty_at = now
        self._offset = 0

    def __call__(self, sent: int, now: int) -> int:
        """Return the time of arrival of a message taken `now`. `sent` is 0 if it is not known."""
        if not sent:
            return now
        offset = min(max(self._offset, self.empty_at - _TRANSIT - sent), now - sent)
        self._offset = 0 if 0 < offset < _TRANSIT else offset
        return sent + self._offset
