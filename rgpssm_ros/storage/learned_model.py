"""A learned model on its own, for a controller's process. It needs no ROS."""

from __future__ import annotations

import os
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..core.linalg import Array, square_root
from ..core.posterior import Prediction
from ..core.selection import within_budget
from ..learning.filter import Filter
from ..learning.forecast import Forecast, forecast
from ..learning.plans import checked, checked_plan
from ..models.base import Model
from . import model_file
from .flat import flatten
from .queries import answer


class LearnedModel:
    """An immutable snapshot of the learned function. Get one from `load` or `from_message`.

    `model` is needed only to roll out a plant of your own class: a file never causes an import.
    """

    def __init__(self, saved: model_file.SavedModel, model: Model | None = None) -> None:
        plant = saved.header["plant"]
        self._saved, self._model = saved, model
        self.states: tuple[str, ...] = tuple(plant["states"])
        self.controls: tuple[str, ...] = tuple(plant["controls"])
        self.inputs: tuple[str, ...] = tuple(plant["inputs"])
        self.outputs: tuple[str, ...] = tuple(plant["outputs"])

    @classmethod
    def load(cls, path: str | os.PathLike[str], model: Model | None = None) -> LearnedModel:
        """Read a model file."""
        return cls(model_file.read(path), model)

    @classmethod
    def from_message(cls, message: Any, model: Model | None = None) -> LearnedModel:
        """Read a `~/model` message, or the bytes of a model file."""
        return cls(model_file.decode(bytes(getattr(message, "data", message))), model)

    @classmethod
    def from_filter(cls, running: Filter) -> LearnedModel:
        """Take a filter's model as it is now."""
        return cls.from_message(model_file.encode(running), running.setup.model)

    def predict(self, points: ArrayLike) -> Prediction:
        """Return the mean, the variance and the mean's Jacobian at points, (N, inputs)."""
        return answer(self._saved.belief, self.inputs, points)

    def mean(self, points: ArrayLike) -> Array:
        """Return the mean, (N, outputs)."""
        return self.predict(points).mean

    def variance(self, points: ArrayLike) -> Array:
        """Return the variance, (N, outputs)."""
        return self.predict(points).variance

    def jacobian(self, points: ArrayLike) -> Array:
        """Return the mean's derivative by the inputs, (N, outputs, inputs)."""
        return self.predict(points).jacobian

    def rollout(
        self, state: ArrayLike, covariance: ArrayLike, controls: ArrayLike, times: ArrayLike
    ) -> Forecast:
        """Forecast the state at N `times`, in seconds; the given one stands at times[0].

        Row k of `controls` holds from times[k] to times[k + 1]; a single row holds throughout.
        The function's error stays correlated from step to step, so the bands grow as they should.
        """
        size, start = len(self.states), self._filter.copy()
        x = checked("state", state, (size,))
        spread = checked("covariance", covariance, (size, size))
        rows, t = checked_plan(start.setup, controls, times)
        factor = square_root(spread) if (spread.diagonal() >= 0).all() else 0.0 * spread
        if np.abs(factor.dot(factor.T) - spread).max() > 1e-6 * np.abs(spread).max():
            raise ValueError("covariance: must be symmetric and positive semi-definite")
        start.place(x, factor)
        return forecast(start, rows, t)

    def parameters(self) -> Array:
        """Return the `p` of the CasADi functions. Its length depends on the settings alone."""
        slots = self._slots
        return flatten(within_budget(self._saved.belief, slots, by_use=True), slots)

    def to_casadi(self, name: str = "learned_mean", *, parametric: bool = False) -> Any:
        """Return a `casadi.Function` from the inputs z to the mean (extra: casadi).

        With `parametric` it maps (z, p) to (mean, variance), and serves every later snapshot.
        """
        _need_casadi()
        from .symbolic.function import fixed_mean, learned_function

        belief = self._saved.belief
        if parametric:
            return learned_function(name, belief, self._slots)
        slots = max(belief.inducing.count, 1)
        return fixed_mean(name, learned_function(name, belief, slots), flatten(belief, slots))

    def dynamics_to_casadi(self, name: str = "dynamics") -> Any:
        """Return the whole dynamics as a `casadi.Function` from (x, c, p) to (mean, variance).

        The mean is dx/dt, or the next state of a model with a period. The variance is what the
        learned function leaves in each entry. Raises `ValueError` for a call that it cannot trace.
        """
        function = self.to_casadi(parametric=True)
        from .symbolic.dynamics import whole_dynamics

        return whole_dynamics(name, self._filter.setup.model, function)

    @property
    def _slots(self) -> int:
        return int(self._saved.header["settings"]["inducing.budget"])

    @cached_property
    def _filter(self) -> Filter:
        return self._saved.restore(self._saved.setup(self._model))


def _need_casadi() -> None:
    try:
        import casadi  # noqa: F401
    except ModuleNotFoundError as error:
        raise ModuleNotFoundError("to_casadi needs CasADi; pip install casadi") from error
