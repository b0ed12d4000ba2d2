"""A continuous-time plant that needs only the names of its controls and measured channels."""

import math
import re
from collections.abc import Sequence

import numpy as np

from ..core.linalg import Array
from .base import ModelError
from .linear import Linear

MOST_CHANNELS = 12
MOST_CONTROLS = 16


class General(Linear):
    """Learns the rate of each channel, or the acceleration of a `second_order` one.

        y_dot, or y_ddot = f(inputs) + y_disturbance

    A disturbance decays to zero with its time constant. It takes up what is passing, such as a
    gust, so that f does not learn it. `c_lagged` is the control c behind a first-order lag, and
    `sign(y_dot)` is tanh(y_dot / friction speed), with which dry friction is linear.
    """

    def __init__(
        self,
        *,
        measured: Sequence[str],
        controls: Sequence[str] = (),
        second_order: Sequence[str] = (),
        angles: Sequence[str] = (),
        inputs: Sequence[str] = (),
        disturbance_times: Sequence[float] = (1.0,),
        command_lags: Sequence[float] = (0.0,),
        friction_speeds: Sequence[float] = (0.0,),
    ) -> None:
        check_size(measured, controls)
        if stray := set(second_order) - set(measured):
            raise ModelError(f"model.second_order: '{min(stray)}' is not measured; remove it")
        times = _per("disturbance_times", disturbance_times, measured)
        lags = _per("command_lags", command_lags, controls)
        frictions = _per("friction_speeds", friction_speeds, measured)
        rates = {name: f"{name}_dot" if name in second_order else name for name in measured}
        a, b = dict[tuple[str, str], float](), dict[tuple[str, str], float]()
        states = [*measured, *(rates[name] for name in measured if name in second_order)]
        a.update({(name, rates[name]): 1.0 for name in second_order})
        for name, seconds in times.items():
            states.append(state := f"{name}_disturbance")
            a[rates[name], state], a[state, state] = 1.0, -1.0 / seconds
        for name, seconds in lags.items():
            states.append(state := f"{name}_lagged")
            a[state, state], b[state, name] = -1.0 / seconds, 1.0 / seconds
        super().__init__(
            states=states,
            controls=controls,
            measured=measured,
            angles=angles,
            inputs=inputs
            or [
                *(f"{wave}({name})" for name in angles for wave in ("sin", "cos")),
                *(name for name in measured if name not in angles),
                *(rates[name] for name in measured if name in second_order),
                *(f"sign({rates[name]})" for name in frictions),
                *controls,
                *(f"{name}_lagged" for name in lags),
            ],
            outputs=[
                f"{name}_ddot" if name in second_order else f"{name}_dot" for name in measured
            ],
            A=[a.get((row, column), 0.0) for row in states for column in states],
            B=[b.get((row, column), 0.0) for row in states for column in controls],
            G=[float(row == rates[name]) for row in states for name in measured],
        )
        self._read_inputs({rates[name]: speed for name, speed in frictions.items()})

    def features(self, x: Array, c: Array) -> Array:
        """Return the named inputs."""
        z = np.concatenate((x, c))[self._indices]
        for row, _, phase in self._waves:
            z[row] = np.sin(z[row] + phase)
        for row, _, speed in self._signs:
            z[row] = np.tanh(z[row] / speed)
        return z

    def features_jacobian(self, x: Array, c: Array) -> Array:
        """Return their derivative by x."""
        jacobian = self._slopes.copy()
        for row, index, phase in self._waves:
            if index < len(x):
                jacobian[row, index] = math.cos(x[index] + phase)
        for row, index, speed in self._signs:
            jacobian[row, index] = (1.0 - math.tanh(x[index] / speed) ** 2) / speed
        return jacobian

    def _read_inputs(self, speeds: dict[str, float]) -> None:
        names, indices = [*self.states, *self.controls], []
        self._waves: list[tuple[int, int, float]] = []
        self._signs: list[tuple[int, int, float]] = []
        for row, text in enumerate(self.inputs):
            call = re.fullmatch(r"(sin|cos|sign)\((.+)\)", text)
            kind, name = call.groups() if call else ("", text)
            if name not in names or (kind == "sign" and name not in speeds):
                raise ModelError(
                    f"model.inputs: '{text}' is unknown; use one of {', '.join(names)}, its sin() "
                    "or cos(), or the sign() of a velocity that has a model.friction_speeds"
                )
            indices.append(names.index(name))
            if kind == "sign":
                self._signs.append((row, indices[-1], speeds[name]))
            elif kind:
                self._waves.append((row, indices[-1], 0.0 if kind == "sin" else math.pi / 2))
        self._indices = np.array(indices)
        self._slopes = np.eye(len(names))[indices, : len(self.states)]


def check_size(measured: Sequence[str], controls: Sequence[str]) -> None:
    """Raise `ModelError` for a plant with more channels than one filter can follow."""
    for part, names, most in (
        ("measured", measured, MOST_CHANNELS),
        ("controls", controls, MOST_CONTROLS),
    ):
        if len(names) > most:
            raise ModelError(
                f"model.{part}: {len(names)} channels are too many for one filter, which takes "
                f"{most}; leave some out, or split the plant over several nodes"
            )


def _per(option: str, values: Sequence[float], names: Sequence[str]) -> dict[str, float]:
    """Return the values above zero by name. One value serves all names."""
    if len(values) not in (1, len(names)):
        raise ModelError(
            f"model.{option}: has {len(values)} values; give one, or one each for "
            f"{', '.join(names)}"
        )
    each = [*values] * len(names) if len(values) == 1 else values
    return {name: value for name, value in zip(names, each) if value > 0}
