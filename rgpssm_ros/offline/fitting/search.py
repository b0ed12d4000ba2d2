"""`rgpssm tune`'s search: one change at a time, kept if forecasts get clearly more likely."""

import math
from collections.abc import Callable, Iterator, Sequence
from typing import Any, NamedTuple

from ...models.black_box import BlackBox
from ...settings.loading import Settings
from ...settings.resolved import nanoseconds
from ...settings.schema import ConfigError
from ...stream.estimator import Estimator
from ...stream.samples import Record
from ..evaluation.replay import Replay
from ..evaluation.scoring import Scorer
from .yaml_writer import rounded

_STARTS = 40  # forecasts per evaluation
_CLEARLY_BETTER = 0.01  # in log likelihood per forecast

Change = Callable[[Settings], dict[str, Any]]


class Fit(NamedTuple):
    """How well some settings forecast."""

    surprise: float  # the mean negative log likelihood
    scorer: Scorer


def evaluate(
    settings: Settings,
    records: Sequence[Record],
    horizons: Sequence[float],
    first: float,
    last: float,
) -> Fit:
    """Learn from the records, and score forecasts that start between two times, in data seconds."""
    estimator = Estimator(settings)
    # Every candidate must face the same targets, so the gate does not choose them here.
    scorer = Scorer(estimator.filter.setup, horizons, compare=False, gated=False)
    timing = {"spacing": nanoseconds((last - first) / _STARTS), "score_from": nanoseconds(first)}
    Replay(estimator, scorer, lambda _: None, learn_until=None, **timing).run(records)
    scores = scorer.scores.values()
    if not scores or scorer.diverged or estimator.faults.count("step_failed"):
        return Fit(math.inf, scorer)
    return Fit(sum(each.surprise / each.count for each in scores) / len(scores), scorer)


def search(
    start: Settings, period: float, cost: Callable[[Settings], float], evaluations: int
) -> Settings:
    """Return the best settings found in so many evaluations."""
    best, lowest, tried = start, cost(start), [start]
    for factor in (3.0, 3.0, 1.7, 1.7, 1.3):
        for alternatives in _moves(start, period, factor):
            for change in alternatives:
                before = best
                while len(tried) < evaluations:  # on in one direction for as long as it helps
                    try:
                        candidate = best.replace(change(best))
                        if candidate in tried:
                            break
                        tried.append(candidate)
                        value = cost(candidate)
                    except ConfigError:  # beyond a setting's limits
                        break
                    if not value < lowest - _CLEARLY_BETTER:
                        break
                    best, lowest = candidate, value
                if best is not before:
                    break
    return best


def _moves(settings: Settings, period: float, factor: float) -> Iterator[list[Change]]:
    """Yield groups of opposite changes; once one helps, the rest of its group is skipped."""
    model = Estimator(settings).model

    def scale(name: str, index: int | None = None, by: float = factor) -> list[Change]:
        def change(now: Settings, by: float) -> dict[str, Any]:
            if not isinstance(now[name], tuple):
                return {name: rounded(now[name] * by)[0]}
            values = now[name] if index is None else now.vector(name, model.measured)
            return {
                name: rounded([v * by if index in (None, i) else v for i, v in enumerate(values)])
            }

        return [lambda now: change(now, by), lambda now: change(now, 1.0 / by)]

    def choose(name: str, *values: Any) -> list[Change]:
        return [lambda _, value=value: {name: value} for value in values]  # type: ignore[misc]

    def delay(now: Settings, by: float) -> dict[str, Any]:
        return {"control.delay": rounded([max(each + by, 0.0) for each in now["control.delay"]])}

    yield choose("adaptation.prior", 0.1, 1.0)
    yield choose("noise.range", 1.0, 10.0)
    if isinstance(model, BlackBox):
        for name in ("model.control_lags", "model.output_lags"):
            yield [lambda now, n=name, by=by: _with_lags(now, n, by) for by in (1.6, 0.6)]  # type: ignore[misc]
    for index in range(len(model.measured)) if len(model.measured) == 2 else [None]:
        yield scale("noise.measurement", index)
    yield scale("noise.process")
    if model.controls and model.period != 0:
        step = model.period or period * (factor - 1.0) / 2.0
        yield [lambda now: delay(now, step), lambda now: delay(now, -step)]
    yield scale("kernel.length_scales", by=factor**0.7)
    yield scale("kernel.variance", by=factor**1.5)
    yield scale("kernel.trend") if settings["kernel.trend"] else choose("kernel.trend", 1.0)
    yield choose("kernel.type", "matern52", "squared_exponential")


def _with_lags(settings: Settings, name: str, by: float) -> dict[str, Any]:
    """Change a black box's memory; each new state is scaled as the channel whose past it is."""
    old = Estimator(settings).model
    options = {key: value for key, value in settings.group("model").items() if key != "type"}
    assert isinstance(old, BlackBox)
    lags = options[name[6:]] = max(round((old.lags[name[6:]] + 1) * by) - 1, 0)
    new, changes = BlackBox(**options), dict[str, Any]({name: lags})
    for setting, part in (
        ("kernel.length_scales", "inputs"),
        ("noise.process", "states"),
        ("state.initial", "states"),
        ("state.initial_std", "states"),
    ):
        names = getattr(old, part)
        values = zip(reversed(names), settings.vector(setting, names)[::-1])
        by_channel = {old.origin[each]: value for each, value in values}
        changes[setting] = rounded([by_channel.get(new.origin[n], 0.0) for n in getattr(new, part)])
    noise = zip(new.states, changes["noise.process"])
    changes["noise.process"] = [0.0 if state in new.delays else value for state, value in noise]
    return changes
