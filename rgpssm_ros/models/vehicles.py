"""Vehicles whose kinematics are known and whose accelerations are learned. SI units, REP 103."""

import math
from collections.abc import Sequence

import numpy as np

from ..core.linalg import Array
from .base import Model, ModelError


class GroundVehicle(Model):
    """A car or a differential drive. The pose is dead-reckoned unless it is measured."""

    states = ("speed", "yaw_rate", "x", "y", "yaw")
    outputs = ("acceleration", "yaw_acceleration")
    _BY_FUNCTION = np.eye(5, 2)

    def __init__(
        self,
        *,
        controls: Sequence[str],
        measured: Sequence[str] = ("speed", "yaw_rate"),
        inputs: Sequence[str] = (),
    ) -> None:
        self.controls, self.measured = controls, measured
        self.inputs = inputs or ("speed", "yaw_rate", *controls)
        self.angles = ("yaw",) if "yaw" in measured else ()

    def transition(self, x: Array, c: Array, f: Array) -> Array:
        """Return the learned accelerations and the unicycle's kinematics."""
        speed, yaw_rate, _, _, yaw = x.tolist()
        return np.array((f[0], f[1], speed * math.cos(yaw), speed * math.sin(yaw), yaw_rate))

    def transition_jacobians(self, x: Array, c: Array, f: Array) -> tuple[Array, Array]:
        """Return the derivatives of the kinematics."""
        cos, sin = math.cos(x[4]), math.sin(x[4])
        by_state = np.zeros((5, 5))
        by_state[2:, 0] = cos, sin, 0.0
        by_state[2:, 4] = -x[0] * sin, x[0] * cos, 0.0
        by_state[4, 1] = 1.0
        return by_state, self._BY_FUNCTION


class Multirotor(Model):
    """A point mass in the world frame, driven by its motor commands and its attitude.

    The controls are the motors, then the attitude qx, qy, qz, qw. The learned function sees the
    attitude only as the tilt of the thrust axis, which is the same for q, -q and any heading.
    """

    states = ("px", "py", "pz", "vx", "vy", "vz")
    measured = ("px", "py", "pz")
    inputs = ("throttle", "tilt_x", "tilt_y", "vx", "vy", "vz")
    outputs = ("ax", "ay", "az")
    _BY_STATE, _BY_FUNCTION = np.eye(6, k=3), np.eye(6, 3, k=-3)
    _FEATURES = np.diag([0.0, 0.0, 0.0, 1.0, 1.0, 1.0])

    def __init__(self, *, motors: Sequence[str] = ("pwm1", "pwm2", "pwm3", "pwm4")) -> None:
        if not motors:
            raise ModelError("model.motors: is empty; name at least one motor command")
        self.controls = (*motors, "qx", "qy", "qz", "qw")

    def transition(self, x: Array, c: Array, f: Array) -> Array:
        """Return the velocity and the learned acceleration."""
        return np.concatenate((x[3:], f))

    def transition_jacobians(self, x: Array, c: Array, f: Array) -> tuple[Array, Array]:
        """Return the constant derivatives."""
        return self._BY_STATE, self._BY_FUNCTION

    def features(self, x: Array, c: Array) -> Array:
        """Return the mean motor command, the thrust axis's x and y, and the velocity."""
        *motors, qx, qy, qz, qw = c.tolist()
        scale = 2.0 / (qx * qx + qy * qy + qz * qz + qw * qw or 1.0)
        tilt = scale * (qx * qz + qw * qy), scale * (qy * qz - qw * qx)
        return np.array((sum(motors) / len(motors), *tilt, *x[3:].tolist()))

    def features_jacobian(self, x: Array, c: Array) -> Array:
        """Return the constant derivative."""
        return self._FEATURES
