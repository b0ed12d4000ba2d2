"""What a search chose, in words."""

import math
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

from ..recordings.recording import time_span
from .channels import Channels
from .choice import Candidate
from .general_plant import TREND
from .trial import Trial, cost


def describe(
    candidates: Sequence[Candidate], channels: Channels, trial: Trial, unit: str
) -> list[str]:
    """Return sentences on the first candidate, and on how it compares with the other kind."""
    best = candidates[0]
    ahead = time_span(float(f"{trial.horizons[-1]:.2g}"), unit)
    if not math.isfinite(best.cost):
        lead = f"No forecast could be checked, so {_name(best)} is a guess; record for longer"
    else:
        lead = f"Chose {_name(best)}, of {len(candidates)} tried, by forecasts up to {ahead} ahead"
        rival = next((c for c in candidates if _name(c) != _name(best)), None)
        if rival and math.isfinite(rival.cost):
            ratio = math.exp(cost(best.errors) - cost(rival.errors))
            lead += f"; its error is {ratio:.2f} times that of {_name(rival)}"
    if best.structure:
        return [f"{lead}.", *_general(best.settings, channels, unit)]
    numbers = (f"{name}: {best.settings[name]} ({why})" for name, why in best.comments.items())
    return [f"{lead}.", *numbers]


def _name(candidate: Candidate) -> str:
    if candidate.kind == "preset":
        return f"the {candidate.settings['preset']} preset"
    return "a black box with hidden states" if candidate.kind == "latent" else "a general plant"


def _general(settings: Mapping[str, Any], channels: Channels, unit: str) -> Iterator[str]:
    inputs = settings["model.inputs"]
    for name, noise in zip(channels.measured, settings["noise.measurement"]):
        second = name in settings.get("model.second_order", ())
        parts = ["second order (a position with a hidden velocity)" if second else "first order"]
        if name in settings.get("model.angles", ()):
            parts.append("an angle")
        elif name not in inputs:
            parts.append("the same at any position")
        parts += ["with dry friction"] * (f"sign({name}_dot)" in inputs)
        yield f"{name}: {', '.join(parts)}; sensor noise {noise:.2g}."
    lags = settings.get("model.command_lags", [0.0] * len(channels.controls))
    for name, delay, lag in zip(channels.controls, settings["control.delay"], lags):
        when = "at once" if delay == 0 else f"after {time_span(delay, unit)}"
        when = "as a smooth signal, not in steps" if delay < 0 else when
        slowly = f", partly through a lag of {time_span(lag, unit)}" if lag else ""
        moves = channels.controls[name][1].min() < channels.controls[name][1].max()
        if name in inputs:
            yield f"{name}: acts {when}{slowly}."
        else:
            yield f"{name}: {'shows no effect of its own' if moves else 'never changes'}; left out."
    share = 100.0 * TREND / settings["kernel.trend"]
    yield f"The nonlinear part is allowed about {share:.0f} % of the size of the response."
