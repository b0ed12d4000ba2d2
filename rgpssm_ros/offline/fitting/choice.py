"""Chooses among a few candidate plants, by their forecasts on the recording."""

from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from ...core.linalg import Array
from ...settings.loading import Settings
from ..recordings.recording import RecordingError
from .channels import Channels
from .general_plant import Structure, fit_general
from .preset_match import Match
from .preset_numbers import measure_settings
from .trial import Trial, by_channel, cost
from .workers import Workers

JOBS = 8  # about how many candidates there are
_WINDOWS = (20, 8)  # per horizon
_PRESET_MARGIN = 0.1  # in log error: a preset's names and odometry are worth this much
_TURNING = 2.0  # the range from which a position may be an angle in radians, and not look linear


class Candidate(NamedTuple):
    """Settings by dotted name, with comments, and the forecast errors that they gave."""

    structure: Structure | None  # None for a preset
    settings: dict[str, Any]
    comments: dict[str, str]
    errors: Array

    @property
    def cost(self) -> float:
        """The mean log error, less a preset's margin."""
        return cost(self.errors) - _PRESET_MARGIN * (self.structure is None)


def choose(
    match: Match, channels: Channels, trial: Trial, workers: Workers, only: str = ""
) -> list[Candidate]:
    """Return the candidates, best first. `only` may be "general" or "preset"."""
    structures: list[Structure | None] = [None] if match.preset and only != "general" else []
    if only != "preset":
        orders = (tuple(channels.measured), ())
        steps = {max(round(channels.horizon / n / channels.period), 1): n for n in _WINDOWS[::-1]}
        structures += [Structure(s, n, channels.wrapping) for s in orders for n in steps.values()]
    found = _tried(workers, match, channels, trial, structures)
    if general := [each for each in found if each.structure]:
        variants = [s for s in _variants(general, channels) if s not in structures]
        found += _tried(workers, match, channels, trial, variants)
    if not found:
        raise RecordingError("the channels are measured together too briefly; record for longer")
    return sorted(found, key=lambda each: each.cost)


def _variants(general: Sequence[Candidate], channels: Channels) -> Iterator[Structure]:
    """Yield changes to the best structure so far."""
    best = min(general, key=lambda each: each.cost).structure
    assert best is not None
    winners = np.argmin([by_channel(each.errors) for each in general], axis=0)
    own = {n: general[index].structure or best for n, index in zip(channels.measured, winners)}
    yield best._replace(second_order=tuple(n for n in own if n in own[n].second_order))
    plain = [name for name in best.second_order if name not in best.angles]
    if turning := [name for name in plain if np.ptp(channels.measured[name][1]) > _TURNING]:
        yield best._replace(angles=(*best.angles, *turning))
    if plain:
        yield best._replace(positions=False)


def _tried(
    workers: Workers,
    match: Match,
    channels: Channels,
    trial: Trial,
    structures: Sequence[Structure | None],
) -> list[Candidate]:
    jobs = [(match, channels, trial, each) for each in structures]
    return [each for each in workers.run(_candidate, jobs) if each]


def _candidate(
    match: Match, channels: Channels, trial: Trial, structure: Structure | None
) -> Candidate | None:
    comments: dict[str, str] = {}
    if structure is None:
        numbers, comments = measure_settings(Settings(match.settings), channels, trial.records)
        settings = match.settings | numbers
    elif numbers := fit_general(channels, structure):
        settings = numbers | match.without_preset()
    else:
        return None
    errors = trial.errors(Settings(settings))
    return Candidate(structure, settings, comments, errors)
