"""`rgpssm init`: a configuration for a recording, with what could be measured on it."""

from collections.abc import Sequence
from itertools import islice
from typing import Any

import numpy as np

from ..messages.router import SKEW_LIMIT
from ..models.black_box import BlackBox
from ..models.vehicles import Multirotor
from ..offline.evaluation.baseline import Series
from ..offline.evaluation.scoring import surprise
from ..offline.fitting import channel_statistics
from ..offline.fitting.preset_match import Match, match_bag, match_table
from ..offline.fitting.yaml_writer import rounded, to_yaml
from ..offline.recordings.recording import Recording, RecordingError
from ..offline.recordings.table import Table
from ..settings.loading import Settings
from ..stream.estimator import Estimator
from ..stream.samples import Record

_MOST_RECORDS = 40_000
_TRIAL_RECORDS = 3_000  # in a trial run of the filter
_LEAST_READINGS = 20
_CLEARLY_BETTER = 5.0  # in log likelihood, before a delay is believed


def initialise(
    recording: Recording, measured: Sequence[str] = (), controls: Sequence[str] = ()
) -> tuple[dict[str, Any], str, list[str]]:
    """Return the settings, their YAML text, and what was guessed and measured in words."""
    if isinstance(recording, Table):
        match = match_table(recording, measured, controls)
    else:
        match = _with_clock_offsets(recording, measured, controls)
    estimator = Estimator(match.settings)
    records = list(islice(recording.records(estimator), _MOST_RECORDS))
    settings, comments = measure_settings(estimator.settings, records)
    notes = match.notes + [f"{name}: {settings[name]} ({text})" for name, text in comments.items()]
    heading = [f"Written by rgpssm init from {recording.path.resolve().name}.", *match.notes]
    heading.append("What is not set here comes from the preset; rgpssm tune refines the numbers.")
    if not isinstance(recording, Table):
        heading.append("A topic's leading / ignores the node's namespace; drop it to follow that.")
    chosen = {**match.settings, **settings}
    return chosen, to_yaml(chosen, comments, heading), notes


def measure_settings(
    given: Settings, records: Sequence[Record]
) -> tuple[dict[str, Any], dict[str, str]]:
    """Return noise levels, timing and scales as the records show them, and a comment for each."""
    model = Estimator(given).model
    channels = {
        n: channel_statistics.series(records, n, n in model.angles)
        for n in (*model.measured, *model.controls)
    }
    for name, (t, _) in channels.items():
        if len(t) < (_LEAST_READINGS if name in model.measured else 1):
            raise RecordingError(f"{name} has only {len(t)} usable values; record for longer")
    measured = [channel_statistics.despiked(channels[name]) for name in model.measured]
    controls = [channels[name] for name in model.controls]
    found: dict[str, tuple[Any, str]] = {}

    fallback = given.vector("noise.measurement", model.measured)
    noise = [
        max(channel_statistics.noise_level(s), 1e-3 * s[1].std()) if np.ptp(s[1]) else d
        for s, d in zip(measured, fallback)
    ]
    found["noise.measurement"] = (
        rounded(noise),
        f"{', '.join(model.measured)}: from their roughness",
    )
    period = max(float(np.median(np.diff(t))) for t, _ in measured)
    if 10 * period > given["time.max_gap"]:
        found["time.max_gap"] = rounded(10 * period)[0], "ten sampling periods"
    pauses = [float(np.percentile(np.diff(t), 95)) if len(t) > 9 else 0.0 for t, _ in controls]
    if any(given["control.timeout"]) and (
        not min(pauses) or 3 * max(pauses) > max(given["control.timeout"])
    ):
        timeout = rounded(3 * max(pauses) if min(pauses) else 0.0)
        found["control.timeout"] = timeout, "the commands come too seldom for the preset's"

    if isinstance(model, Multirotor):  # motor commands come in any units
        throttle = np.mean([np.abs(u).mean() for _, u in controls[:-4]]) or 1.0
        lengths = given.vector("kernel.length_scales", model.inputs)
        found["kernel.length_scales"] = rounded([throttle / 2, *lengths[1:]]), "by the throttle"
    so_far = given.replace({name: value for name, (value, _) in found.items()})
    if isinstance(model, BlackBox):
        found.update(_black_box_scales(model, dict(zip(model.measured, measured)), channels, noise))
    else:
        found.update(_scales(so_far, records))
    if controls and model.period != 0:
        so_far = given.replace({name: value for name, (value, _) in found.items()})
        delay = _command_delay(
            so_far, records[:_TRIAL_RECORDS], model.period or max(period / 2, 0.01)
        )
        found["control.delay"] = rounded(delay), "seconds; the one at which it predicts best"
    return {n: value for n, (value, _) in found.items()}, {n: why for n, (_, why) in found.items()}


def _with_clock_offsets(bag: Any, measured: Sequence[str], controls: Sequence[str]) -> Match:
    match = match_bag(bag, measured, controls)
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
    return match


def _scales(settings: Settings, records: Sequence[Record]) -> dict[str, tuple[Any, str]]:
    """Run the filter, and size the kernel by what its inputs and outputs do."""
    estimator = Estimator(settings.replace({"gate.patience": 0.0}))
    model, inputs, outputs = estimator.model, [], []
    for record in records[:_TRIAL_RECORDS]:
        for estimate in estimator.take(record):
            if estimate.belief.split and (learned := estimate.learned()):
                inputs.append(model.features(estimate.state, estimate.control))
                outputs.append(learned[0])
    if len(inputs) < _LEAST_READINGS:
        return {}
    lengths = settings.vector("kernel.length_scales", model.inputs)
    variances = settings.vector("kernel.variance", model.outputs)
    # A quiet recording says little of how far the plant can go, so the preset's scales half stay.
    lengths = np.maximum(3.0 * channel_statistics.spread(np.array(inputs)), lengths / 2)
    sizes = np.mean(outputs, axis=0) ** 2 + channel_statistics.spread(np.array(outputs)) ** 2
    return {
        "kernel.length_scales": (rounded(lengths), f"{', '.join(model.inputs)}: from their spread"),
        "kernel.variance": (
            rounded(np.maximum(sizes, variances / 2)),
            f"{', '.join(model.outputs)}: from a trial run",
        ),
    }


def _command_delay(settings: Settings, records: Sequence[Record], step: float) -> float:
    """Try longer delays while they predict better. Correlation alone is misled by feedback."""

    def misfit(delay: float) -> float:
        estimator = Estimator(settings.replace({"control.delay": delay, "gate.patience": 0.0}))
        estimates = [each for record in records for each in estimator.take(record)]
        return sum(surprise(i.error, i.std) for each in estimates for i in each.innovations)

    costs = {0.0: misfit(0.0) - _CLEARLY_BETTER}
    for index, steps in enumerate((1, 2, 3, 4, 6, 8, 11, 15, 20, 27, 36)):
        costs[steps * step] = misfit(steps * step)
        if index and min([*costs.values()][-2:]) > min(costs.values()) + _CLEARLY_BETTER:
            break
    return min(costs, key=costs.__getitem__)


def _black_box_scales(
    model: BlackBox,
    measured: dict[str, Series],
    channels: dict[str, Series],
    noise: Sequence[float],
) -> dict[str, tuple[Any, str]]:
    spreads = {name: float(y.std()) or 1.0 for name, (_, y) in {**channels, **measured}.items()}
    changes = {name: float(np.diff(y).std()) or 1.0 for name, (_, y) in measured.items()}
    of_input = [spreads[model.origin[name]] for name in model.inputs]
    process = dict(zip(model.measured, noise))
    return {
        "kernel.length_scales": (
            rounded(7.0 * np.array(of_input)),
            "seven deviations of each input",
        ),
        "kernel.variance": (
            rounded(3.0 * np.square([*changes.values()])),
            "thrice that of a step's change",
        ),
        "noise.process": (rounded([process.get(n, 0.0) for n in model.states]), "as the sensor's"),
        "state.initial_std": (rounded(of_input[: len(model.states)]), "each state's deviation"),
    }
