"""Chooses among a few candidate plants, by their forecasts on the recording."""

from collections.abc import Iterator, Sequence
from typing import Any, Literal, NamedTuple

import numpy as np

from ...core.linalg import Array
from ...settings.loading import Settings
from ..recordings.recording import RecordingError
from .channels import Channels
from .general_plant import Structure, fit_general
from .matching.match import Match
from .preset_numbers import latent_settings, measure_settings
from .trial import Trial, by_channel, cost
from .workers import Workers

JOBS = 8  # about how many candidates there are
_WINDOWS = (20, 8)  # per horizon
_PRESET_MARGIN = 0.15  # in log error: a preset's names and odometry are worth this much
_TURNING = 2.0  # the range from which a position may be an angle in radians, and not look linear
_TURNS = 300.0  # beyond this range, a fit would not see the single turn


Kind = Structure | Literal["preset", "latent"]


class Candidate(NamedTuple):
    """Settings by dotted name, with comments, and the forecast errors that they gave."""

    kind: Kind
    settings: dict[str, Any]
    comments: dict[str, str]
    errors: Array

    @property
    def structure(self) -> Structure | None:
        """That of a general plant."""
        return self.kind if isinstance(self.kind, Structure) else None

    @property
    def cost(self) -> float:
        """The mean log error, less a preset's margin."""
        return cost(self.errors) - _PRESET_MARGIN * (self.kind == "preset")


def choose(
    match: Match, channels: Channels, trial: Trial, workers: Workers, only: str = ""
) -> list[Candidate]:
    """Return the candidates, best first. `only` may be "general" or "preset"."""
    kinds: list[Kind] = ["preset"] if match.preset and only != "general" else []
    if match.preset == "black_box" and not only:
        kinds.append("latent")
    # A general plant whose times count rows cannot run live, as a black box can.
    if only == "general" or not (only or (kinds and match.settings.get("time.in_rows"))):
        orders = (tuple(channels.measured), ())
        steps = {max(round(channels.horizon / n / channels.period), 1): n for n in _WINDOWS[::-1]}
        kinds += [Structure(s, n, channels.wrapping) for s in orders for n in steps.values()]
    found = _tried(workers, match, channels, trial, kinds)
    if general := [each for each in found if each.structure]:
        variants = [s for s in dict.fromkeys(_variants(general, channels)) if s not in kinds]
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
    if set(best.second_order) - set(best.angles):
        yield best._replace(positions=False)
    # A pendulum's swing is no second-order motion until its angle is known as one.
    for each in sorted(general, key=lambda each: each.cost):
        if each.structure and (positions := each.structure.second_order):
            angles = [n for n in positions if _TURNING < np.ptp(channels.measured[n][1]) < _TURNS]
            yield each.structure._replace(angles=tuple(dict.fromkeys((*best.angles, *angles))))
            return


def _tried(
    workers: Workers, match: Match, channels: Channels, trial: Trial, kinds: Sequence[Kind]
) -> list[Candidate]:
    jobs = [(match, channels, trial, kind) for kind in kinds]
    return [each for each in workers.run(_candidate, jobs) if each]


def _candidate(match: Match, channels: Channels, trial: Trial, kind: Kind) -> Candidate | None:
    comments: dict[str, str] = {}
    if kind == "preset":
        numbers, comments = measure_settings(Settings(match.settings), channels, trial.records)
        settings = match.settings | numbers
    elif numbers := latent_settings(channels) if kind == "latent" else fit_general(channels, kind):
        settings = numbers | match.without_preset()
    else:
        return None
    return Candidate(kind, settings, comments, trial.errors(Settings(settings)))
