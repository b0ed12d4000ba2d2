"""The settings of a general plant of a given structure, from a recording's channels."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from ...core.linalg import Array
from ...models.general import General
from .channel_statistics import noise_level, period_of
from .channels import Channels
from .command_timing import Timing, find_timing
from .evidence import Evidence, Fit, Output
from .windows import Windows
from .yaml_writer import rounded

_LEAST_ROWS = 10
_FRICTION_SPEED = 0.05  # of a velocity's root mean square
_WILD = 3.0  # deviations beyond which a window is left out of the fit
TREND = 3.0  # the prior size of the constant, in the output's root mean squares
_VALUES = 150  # points x outputs to aim for, which sets the cost of a step
_CURVE_POINTS = (15, 40)  # the fewest and the most, beside those that the linear part takes
_SETTLING = 0.03  # a new model's extra process variance, in squared outputs times horizons


class Structure(NamedTuple):
    """What the likelihood cannot settle, so that forecasts must."""

    second_order: tuple[str, ...]
    windows: int  # per horizon: fewer make the fit mind slow motion more, and detail less
    angles: tuple[str, ...] = ()
    positions: bool = True  # whether the acceleration may depend on a position that is no angle


def fit_general(channels: Channels, structure: Structure) -> dict[str, Any]:
    """Return the settings, or none if the recording is too short for windows so wide."""
    period, horizon, signals = channels.period, channels.horizon, [*channels.measured.values()]
    width = period * max(round(horizon / structure.windows / period), 1)
    shared = min(t[-1] for t, _ in signals) - max(t[0] for t, _ in signals)
    if shared < _LEAST_ROWS * width or len((windows := Windows(signals, width)).rows) < _LEAST_ROWS:
        return {}
    orders = [1 + (name in structure.second_order) for name in channels.measured]
    sizes = np.array([_rms(windows.target(*each)) or 1.0 for each in enumerate(orders)])
    own, frictions = _own_inputs(windows, [*channels.measured], structure)
    moving = {name: each for name, each in channels.controls.items() if np.ptp(each[1])}

    def evidence_of(inputs: Mapping[str, Array]) -> Evidence:
        standard = [(each - each.mean()) / (each.std() or 1.0) for each in inputs.values()]
        outputs = [
            Output(
                order,
                np.transpose([windows.averaged(each, order) for each in standard]),
                windows.target(index, order) / sizes[index],
            )
            for index, order in enumerate(orders)
        ]
        return Evidence(outputs, windows.rows, horizon / width)

    # A linear model finds the wild windows and the timing; the nonlinear part comes last.
    inputs = own | {name: windows.command(each, 0.0) for name, each in moving.items()}
    evidence = evidence_of(inputs)
    fit = evidence.maximise(nonlinear=False, evaluations=15)
    windows.rows = windows.rows[evidence.surprises(fit) < _WILD]
    timing = find_timing(windows, evidence_of(inputs), fit, [*own.values()], moving, horizon)
    for name, (delay, lag) in timing.items():
        inputs[name] = windows.command(moving[name], delay)
        if lag:
            inputs[f"{name}_lagged"] = windows.command(moving[name], delay, lag)
    evidence = evidence_of(inputs)
    fit = evidence.maximise(nonlinear=True, evaluations=30)

    names = list(inputs)
    rates = [f"{n}_dot" if n in structure.second_order else n for n in channels.measured]
    optional = [{f"sign({rate})"} for rate in rates] + [{n, f"{n}_lagged"} for n in moving]
    kept = _useful(evidence, fit, [[i for i, n in enumerate(names) if n in g] for g in optional])
    inputs, fit = {names[index]: inputs[names[index]] for index in kept}, fit.of_inputs(kept)
    timings = {name: timing.get(name, Timing()) for name in channels.controls}
    options: dict[str, Any] = {
        "measured": [*channels.measured],
        "controls": [*channels.controls],
        "second_order": [*structure.second_order],
        "angles": [*structure.angles],
        "inputs": [*inputs],
        "disturbance_times": rounded(fit.disturbance_time * width),
        "command_lags": rounded([t.lag * (f"{n}_lagged" in inputs) for n, t in timings.items()]),
        "friction_speeds": rounded(
            [f * (f"sign({r})" in inputs) for f, r in zip(frictions, rates)]
        ),
    }
    options = {name: values for name, values in options.items() if any(values)}
    delays = [t.delay * bool({n, f"{n}_lagged"} & {*inputs}) for n, t in timings.items()]
    return {
        "model.type": "general",
        **{f"model.{name}": values for name, values in options.items()},
        "control.delay": rounded(delays or 0.0),
        **_noise(General(**options), channels, windows, fit, sizes, orders),
        **_kernel([*inputs.values()], fit, sizes),
        **_pace(channels),
    }


def _own_inputs(
    windows: Windows, measured: Sequence[str], structure: Structure
) -> tuple[dict[str, Array], list[float]]:
    """Return the inputs that the state gives, per tick, and each channel's friction speed."""
    inputs, frictions = {}, []
    for index, name in enumerate(measured):
        path, speed = windows.path(index), 0.0
        if name in structure.angles:
            inputs.update({f"sin({name})": np.sin(path), f"cos({name})": np.cos(path)})
        elif structure.positions or name not in structure.second_order:
            inputs[name] = path
        if name in structure.second_order:
            velocity = inputs[f"{name}_dot"] = windows.path(index, 1)
            if velocity.min() < 0.0 < velocity.max():
                speed = _FRICTION_SPEED * _rms(velocity)
                inputs[f"sign({name}_dot)"] = np.tanh(velocity / speed)
        frictions.append(speed)
    return inputs, frictions


def _useful(evidence: Evidence, fit: Fit, optional: Sequence[Sequence[int]]) -> list[int]:
    """Return the inputs, less the optional groups without which the data are likelier."""
    kept = list(range(len(fit.lengths)))
    loss = evidence.loss(fit, kept)
    for group in filter(None, optional):
        fewer = [index for index in kept if index not in group]
        if fewer and (without := evidence.loss(fit, fewer)) < loss - 1.0:
            kept, loss = fewer, without
    return kept


def _noise(
    model: General, channels: Channels, windows: Windows, fit: Fit, sizes: Array, orders: list[int]
) -> dict[str, Any]:
    """Turn the fit's noise, which is per window and relative, into the filter's."""
    width, sensors = windows.width, []
    initial, spread, process, settling = (dict.fromkeys(model.states, 0.0) for _ in range(4))
    for index, (name, signal) in enumerate(channels.measured.items()):
        size, rate = sizes[index], f"{name}_dot" if orders[index] == 2 else name
        spread[name] = signal[1].std() or 1.0
        if orders[index] == 2:
            spread[rate] = _rms(windows.path(index, 1))
        process[rate] = size * np.sqrt(fit.process[index] * width)
        settling[rate] = size * np.sqrt(_SETTLING * channels.horizon)
        level = spread[f"{name}_disturbance"] = size * np.sqrt(fit.disturbance[index])
        process[f"{name}_disturbance"] = level * np.sqrt(2.0 / fit.disturbance_time[index] / width)
        # What the windows take for sensor noise is partly fast motion, which does not average out.
        readings = width / period_of(signal)
        sensors.append(size * np.sqrt(fit.sensor[index]) * width ** orders[index] * readings**0.25)
        sensors[-1] = max(sensors[-1], noise_level(signal), 1e-9)
    for name, (_, values) in channels.controls.items():
        if f"{name}_lagged" in initial:
            initial[f"{name}_lagged"], spread[f"{name}_lagged"] = values.mean(), values.std()
    return {
        "state.initial": rounded([*initial.values()]),
        "state.initial_std": rounded([*spread.values()]),
        "noise.measurement": rounded(sensors),
        "noise.process": rounded([*process.values()]),
        "noise.settling": rounded([*settling.values()]),
    }


def _kernel(inputs: Sequence[Array], fit: Fit, sizes: Array) -> dict[str, Any]:
    """The filter's outputs differ only in size, so they share the nonlinear part's share too."""
    spreads = np.array([each.std() or 1.0 for each in inputs])
    share = np.exp(np.log(fit.nonlinear).mean())
    curve = int(np.clip(_VALUES // len(sizes) - len(inputs), *_CURVE_POINTS))
    return {
        "kernel.length_scales": rounded(fit.lengths * spreads),
        "kernel.variance": rounded(share * sizes**2),
        "kernel.trend": rounded(TREND / np.sqrt(share))[0],
        "kernel.trend_scales": rounded(TREND * spreads / fit.slopes),
        "inducing.budget": len(inputs) + curve,
        "inducing.novelty": 0.005,
    }


def _pace(channels: Channels) -> dict[str, Any]:
    """Return the settings that follow the plant's time scale."""
    horizon, period = channels.horizon, channels.period
    # Forecasts take the steps with which the model learned, so its step error cancels.
    step = min(map(period_of, channels.measured.values()))
    step = max(step if horizon > 30.0 * step else step / 2.0, horizon / 100.0, 1e-4)
    times = {
        "time.horizon": horizon,
        "time.max_step": 1.5 * step,
        "time.control_step": step,
        "time.max_gap": max(5.0, 10.0 * period),
        "noise.settling_time": 4.0 * horizon,
        "noise.residual_time": horizon / 20.0,
        "gate.patience": 3.0 * period,
        "adaptation.rest_time": 10.0 * horizon,
        "adaptation.interval": horizon / 20.0,
    }
    # The fit has seen all the data, and the disturbances take up what is sudden. On real plants,
    # adapting the kernel gained nothing, and the other two did harm.
    fixed = {"adaptation.rate": 0.0, "noise.range": 1.0, "forgetting.change_time": 0.0}
    return {name: rounded(seconds)[0] for name, seconds in times.items()} | fixed


def _rms(values: Array) -> float:
    return float(np.sqrt(np.mean(values**2)))
