"""Finds the topics of a bag whose stamps are wrong, and the settings that mend them."""

from __future__ import annotations

from itertools import islice
from typing import TYPE_CHECKING

import numpy as np

from ...messages.router import SKEW_LIMIT
from ...stream.estimator import Estimator
from .preset_match import Match

if TYPE_CHECKING:
    from ..recordings.bag import Bag

_MOST_RECORDS = 20_000


def mend_clocks(bag: Bag, match: Match) -> None:
    """Add the settings, and notes on them, to the match."""
    router = bag.router(Estimator(match.settings))
    samples: dict[str, list[float]] = {}
    for count, _ in enumerate(islice(bag.routed(router), _MOST_RECORDS)):
        if count % 50 == 0:
            for key, skew in router.skews()[1].items():
                samples.setdefault(key, []).append(skew)
    for key, name in router.names.items():
        zeros = router.estimator.faults.get(("zero_stamp", name))
        skew = float(np.median(samples.get(key, 0.0)))
        if zeros and zeros.count > 5:
            match.bind(key, stamp="arrival")
            match.notes.append(f"The stamps of {name} are zero, so its times of arrival are used.")
        elif abs(skew) > SKEW_LIMIT / 4:
            match.bind(key, time_offset=round(-skew, 3))
            reference = router.names[router.skews()[0]]
            match.notes += [
                f"The clock of {name} is {skew:+.3f} s off that of {reference}.",
                f"Remove topics.{key}.time_offset once the clocks are synchronised.",
            ]
