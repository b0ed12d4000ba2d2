"""A replay's figures as plain data, and what they mean in plain words."""

import math
from collections.abc import Sequence
from typing import Any

from ...stream.faults import Faults
from ..recordings.recording import Recording, time_span
from .replay import Replay
from .units import units_of

_FEW = 10  # forecasts, below which nothing is concluded
_NARROW = 0.85  # a band that holds less than this is too narrow
_TIE = 0.02  # errors within this share of each other are as good as equal
_GRAVE = ("skew", "frozen", "disagreement", "bunched")  # however seldom they are counted
_LISTED = 5  # changes of the plant
_UNREPORTED = ("late", "other_clock", "plant_changed")  # nothing is lost by these


def summarise(
    recording: Recording, replay: Replay, rows: int, prior_seconds: float
) -> dict[str, Any]:
    """Return the content of summary.json. The model had learned for `prior_seconds` before."""
    estimator, scorer = replay.estimator, replay.scorer
    model, running = estimator.model, estimator.filter
    kernel = running.belief.inducing.kernel
    figures = {
        "recording": recording.path.resolve().name,
        "plant": running.setup.plant_type,
        "seconds": replay.elapsed / 1e9,
        "time_unit": recording.time_unit,
        "units": units_of(model, recording.units, recording.time_unit),
        "rows": rows,
        "prior_seconds": prior_seconds,
        "horizons": scorer.horizons,
        "forecasts": [
            {"channel": name, "horizon": horizon, **scorer.scores[name, horizon].summary()}
            for name in model.measured
            for horizon in scorer.horizons
            if (name, horizon) in scorer.scores
        ],
        "diverged": scorer.diverged,
        "withheld": [{"channel": name, **each.summary()} for name, each in replay.withheld.items()],
        "one_step_band_held": replay.inside / replay.readings,
        "faults": faults_of(estimator.faults),
        "changes": [{"t": t / 1e9, "output": output} for t, output in estimator.changes],
        "warnings": recording.warnings,
        "inducing_points": running.belief.inducing.count,
        "length_scales": dict(zip(model.inputs, kernel.length_scales.tolist())),
        "signal_variance": dict(zip(model.outputs, kernel.variances.tolist())),
        "measurement_noise": dict(zip(model.measured, map(math.sqrt, running.sensor_variance))),
    }
    trust, verdict = _verdict(figures, model.measured, replay.readings)
    return {"trust": trust, "verdict": verdict, **figures, "settings": estimator.settings.given}


def faults_of(faults: Faults) -> list[dict[str, Any]]:
    """List what was dropped or went wrong."""
    return [
        {"kind": fault.kind, "source": fault.source, "count": fault.count, "advice": fault.message}
        for _, fault in sorted(faults.items())
        if fault.kind not in _UNREPORTED
    ]


def _verdict(
    figures: dict[str, Any], channels: Sequence[str], readings: int
) -> tuple[str, list[str]]:
    longest = {row["channel"]: row for row in figures["forecasts"] if row["count"] >= _FEW}
    if not longest:
        why = "too few forecasts could be scored; record for longer, and check the commands"
        return "unknown", [f"It is too early to tell: {why}."]
    rows = longest.values()
    useless = [
        r["channel"] for r in rows if r["rmse_learned"] >= min(r["rmse_hold"], r["rmse_known"])
    ]
    doubts = [
        f"the band of {row['channel']} is too narrow" for row in rows if row["band_held"] < _NARROW
    ]
    gains = {
        row["channel"]: 1.0 - row["rmse_linear"] / row["rmse_learned"]
        for row in rows
        if row.get("rmse_linear", math.inf) < row["rmse_learned"] * (1.0 + _TIE)
    }
    doubts += [
        f"a linear model forecasts {name} {100 * gain:.0f} % better"
        for name, gain in gains.items()
        if gain > _TIE
    ]
    doubts += [f"learning does not help {name}" for name in useless]
    horizon, unit = figures["horizons"][-1], figures["time_unit"]
    checked = {row["channel"] for row in rows if row["horizon"] == horizon and "rmse_linear" in row}
    doubts += [
        f"there are too few data to check {name} {time_span(horizon, unit)} ahead"
        for name in channels
        if name not in checked
    ]
    doubts += [
        f"the forecast through the withheld part missed {row['channel']}"
        for row in figures["withheld"]
        if row["band_held"] < _NARROW or row["rmse_learned"] > row["rmse_hold"]
    ]
    doubts += ["some forecasts diverged"] if figures["diverged"] else []
    doubts += [
        f"the data have a fault ({fault['kind']} on {fault['source']})"
        for fault in figures["faults"]
        if fault["kind"] in _GRAVE or fault["count"] > 0.05 * readings
    ]
    if len(useless) == len(longest):
        trust, lead = "no", "Do not trust this model yet: " + "; ".join(doubts)
    elif doubts:
        trust, lead = "partly", "Use this model with care: " + "; ".join(doubts)
    else:
        trust, lead = "yes", "This model can be trusted on data like these"
    if ties := [name for name, gain in gains.items() if gain <= _TIE]:
        lead += f"; a linear model does as well on {', '.join(ties)}"
    units = figures["units"]
    lines = [f"{lead}.", *(_sentence(row, unit, units) for row in rows)]
    lines += [_withheld_sentence(row, units) for row in figures["withheld"]]
    if changes := figures["changes"]:
        when = ", ".join(f"{each['output']} at {each['t']:.2f}" for each in changes[:_LISTED])
        more = f", and {len(changes) - _LISTED} more" * (len(changes) > _LISTED)
        lines.append(f"The plant seems to have changed: {when} {unit}{more}.")
    if figures["prior_seconds"]:
        lines.append(
            "It started from a saved model; if that saw these data, the figures flatter it."
        )
    return trust, lines


def _sentence(row: dict[str, Any], unit: str, units: dict[str, str]) -> str:
    ahead = time_span(row["horizon"], unit)
    linear = f" and {row['rmse_linear']:.3g} for a linear model" if "rmse_linear" in row else ""
    return (
        f"{ahead} ahead, {_off(row, units)}, "
        f"against {row['rmse_hold']:.3g} for holding the last value, {row['rmse_known']:.3g} for "
        f"the known model alone{linear}. {_held(row)}"
    )


def _withheld_sentence(row: dict[str, Any], units: dict[str, str]) -> str:
    return (
        f"Through the withheld part, {_off(row, units)}, "
        f"against {row['rmse_hold']:.3g} for holding the last value. {_held(row)}"
    )


def _off(row: dict[str, Any], units: dict[str, str]) -> str:
    name = row["channel"]
    return f"{name} is off by {row['rmse_learned']:.3g} {units.get(name, '')}".rstrip()


def _held(row: dict[str, Any]) -> str:
    return f"The 95 % band held {100 * row['band_held']:.0f} % of the time."
