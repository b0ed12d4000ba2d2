"""A learned model on its own, for a controller's process. It needs no ROS."""

from __future__ import annotations

import os
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..core.linalg import Array, square_root
from ..core.posterior import Prediction
from ..learning.filter import Filter
from ..learning.forecast import Forecast, forecast
from ..learning.plans import checked, checked_plan
from ..models.base import Model
from . import model_file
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

    def to_casadi(self, name: str = "learned_mean") -> Any:
        """Return the mean as a `casadi.Function` from the inputs to the outputs (extra: casadi)."""
        try:
            import casadi
        except ModuleNotFoundError as error:
            raise ModuleNotFoundError("to_casadi needs CasADi; pip install casadi") from error
        belief = self._saved.belief
        kernel, z = belief.inducing.kernel, casadi.SX.sym("z", len(self.inputs))
        mean = casadi.SX.zeros(len(self.outputs))
        for point, weights in zip(belief.inducing.points, belief.function.coefficients):
            value = kernel.profile(casadi.sumsqr((z - point) / kernel.length_scales), casadi)[0]
            if kernel.has_trend:
                lever = kernel.trend[1:] ** 2 * (point - kernel.center)
                value += kernel.trend[0] ** 2 + casadi.dot(z - kernel.center, lever)
            mean += value * casadi.DM(weights)
        return casadi.Function(name, [z], [mean], ["z"], ["mean"])

    @cached_property
    def _filter(self) -> Filter:
        return self._saved.restore(self._saved.setup(self._model))
