"""A drone in MuJoCo, with what its nominal model lacks: drag, ground effect and a payload."""

import mujoco
import numpy as np

from ...core.linalg import Array
from .drone_task import PERIOD, path

_SCENE = """
<mujoco>
  <option timestep="0.005" density="1.2"/>
  <worldbody><body>
    <joint type="slide" axis="1 0 0"/> <joint type="slide" axis="0 0 1"/>
    <geom type="box" size="0.25 0.5 0.2" mass="1"/>
  </body></worldbody>
</mujoco>
"""
_ROTOR = 0.3  # m: its radius, which sets the reach of the ground effect
_LAG = 0.125  # s: of the thrust behind its command
_PAYLOAD = 0.3  # kg
_NOISE = 0.01  # m
_GUSTS = 0.1  # N, with a time constant of a second


class DroneWorld:
    """A command sets the thrust's size and direction, behind a lag for the inner loops."""

    def __init__(self, seed: int, payload_time: float) -> None:
        self._model = mujoco.MjModel.from_xml_string(_SCENE)
        self._data, self._random = mujoco.MjData(self._model), np.random.default_rng(seed)
        self._data.qpos, self._gust, self._thrust = path(0.0), np.zeros(2), np.zeros(2)
        self._payload_time, self.steps = payload_time, 0

    @property
    def miss(self) -> float:
        """The true distance from where it should be."""
        return float(np.linalg.norm(self._data.qpos - path(self.steps * PERIOD)))

    def measure(self) -> Array:
        """Return a noisy x and z."""
        return self._data.qpos + self._random.normal(0.0, _NOISE, 2)

    def step(self, push: Array) -> None:
        """Hold a command for one period."""
        model, data = self._model, self._data
        if self.steps == round(self._payload_time / PERIOD):
            model.body_mass[1] += _PAYLOAD
            model.body_inertia[1] *= model.body_mass[1]  # so that its size in the air stays
            mujoco.mj_setConst(model, mujoco.MjData(model))
        self._gust += -PERIOD * self._gust + self._random.normal(
            0.0, _GUSTS * (2 * PERIOD) ** 0.5, 2
        )
        for _ in range(round(PERIOD / model.opt.timestep)):
            self._thrust += model.opt.timestep / _LAG * (push - self._thrust)
            cushion = 1.0 / (1.0 - (_ROTOR / (4.0 * (max(data.qpos[1], 0.0) + 0.1))) ** 2)
            data.qfrc_applied = cushion * (self._thrust - model.opt.gravity[::2]) + self._gust
            mujoco.mj_step(model, data)
        self.steps += 1
