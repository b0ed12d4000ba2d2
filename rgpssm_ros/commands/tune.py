"""`rgpssm tune`: fit settings on the first part of a recording, and check them on the rest."""

import math
from collections.abc import Callable, Sequence
from itertools import islice
from typing import NamedTuple

from ..offline.evaluation.replay import default_horizons, preview
from ..offline.fitting.search import Fit, evaluate, search
from ..offline.fitting.yaml_writer import to_yaml
from ..offline.recordings.recording import Recording, RecordingError, time_span, warn
from ..settings.loading import Settings, load_settings
from ..stream.estimator import Estimator
from ..stream.samples import Record

_MOST_RECORDS = 20_000
_HELD_OUT = 0.25  # of the recording, at its end
_UNSCORED = 0.3  # of the fitted part, at its start, while the model is still blank


class Tuned(NamedTuple):
    """The fitted settings, and the old and the fitted ones on the held-out tail."""

    fitted: Settings
    before: Fit
    after: Fit

    @property
    def holds_up(self) -> bool:
        """Whether the tail confirms the fit."""
        return self.after.surprise <= self.before.surprise


def tune(
    settings: Settings,
    records: Sequence[Record],
    horizons: Sequence[float] = (),
    evaluations: int = 60,
    progress: Callable[[float], None] = lambda _: None,
) -> Tuned:
    """Fit by the likelihood of forecasts several steps ahead."""
    period = preview(records)[0]
    horizons = horizons or default_horizons(period, Estimator(settings).model.period is not None)
    head, done = records[: round((1.0 - _HELD_OUT) * len(records))], 0
    split, end = _seconds(head, settings), _seconds(records, settings)
    if end - split < 2.0 * max(horizons):
        raise RecordingError(
            f"{end:.3g} s of data are too few to check forecasts of {max(horizons):g} s; "
            "record for longer, or pass shorter --horizons"
        )

    def cost(candidate: Settings) -> float:
        nonlocal done
        done += 1
        progress(done / (evaluations + 2))
        return evaluate(candidate, head, horizons, _UNSCORED * split, split).surprise

    fitted = search(settings, period, cost, evaluations)
    before, after = (evaluate(each, records, horizons, split, end) for each in (settings, fitted))
    if math.isinf(min(before.surprise, after.surprise)):
        raise RecordingError("no forecast could be scored; run rgpssm replay to see why")
    return Tuned(fitted, before, after)


def tune_recording(
    recording: Recording,
    settings: Settings,
    horizons: Sequence[float],
    evaluations: int,
    progress: Callable[[float], None],
) -> tuple[str, list[str]]:
    """Return the YAML text, and the outcome in words."""
    records = list(islice(recording.records(Estimator(settings)), _MOST_RECORDS))
    if len(records) == _MOST_RECORDS:
        warn(recording, f"only the first {_MOST_RECORDS} messages are used")
    tuned = tune(settings, records, horizons, evaluations, progress)
    notes = [
        f"On the held-out last quarter, the negative log likelihood per forecast went from "
        f"{tuned.before.surprise:.3f} to {tuned.after.surprise:.3f}."
    ]
    for (name, horizon), score in tuned.after.scorer.scores.items():
        if (
            horizon == tuned.after.scorer.horizons[-1]
            and (name, horizon) in tuned.before.scorer.scores
        ):
            old, new = tuned.before.scorer.scores[name, horizon].summary(), score.summary()
            notes.append(
                f"{name}, {time_span(horizon, recording.time_unit)} ahead: "
                f"error {old['rmse_learned']:.3g} to {new['rmse_learned']:.3g}; "
                f"band held {old['band_held']:.0%} to {new['band_held']:.0%}."
            )
    if not tuned.holds_up:
        notes.append("The fit did not hold up there, so the settings are written unchanged.")
    chosen = tuned.fitted if tuned.holds_up else settings
    preset = load_settings(settings["preset"]).given if settings["preset"] else {}
    own = {n: v for n, v in chosen.given.items() if n == "preset" or v != preset.get(n)}
    own = dict(sorted(own.items(), key=lambda item: item[0] != "preset"))
    comments = {n: f"was {_plain(settings.get(n))}" for n in own if chosen[n] != settings.get(n)}
    notes += [f"{name}: {_plain(chosen[name])} ({was})" for name, was in comments.items()]
    heading = [f"Written by rgpssm tune from {recording.path.resolve().name}.", notes[0]]
    return to_yaml(own, comments, heading), notes


def _plain(value: object) -> object:
    return list(value) if isinstance(value, tuple) else value


def _seconds(records: Sequence[Record], settings: Settings) -> float:
    """Return the data's duration, without gaps and jumps."""
    total, newest = 0.0, None
    for stamp in (record.stamp for record in records if record.measured):
        step = 0.0 if newest is None else (stamp - newest) / 1e9
        if 0.0 < step <= settings["time.max_gap"]:
            total += step
        if newest is None or not -settings["time.history"] <= step <= 0.0:
            newest = stamp
    return total
