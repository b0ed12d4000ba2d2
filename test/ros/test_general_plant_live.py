import numpy as np
import pytest
from plants import boat
from rig import joint
from support import SECOND

from rgpssm_ros import Estimator

BOAT = """
/**:
  ros__parameters:
    model:
      type: general
      controls: [thrust, rudder]
      measured: [speed, heading]
      second_order: [heading]
      angles: [heading]
    kernel.trend: 2.0
    noise.measurement: 0.01
    topics:
      helm:
        channels: [thrust, rudder]
      sensors:
        channels: [speed, heading]
"""


def test_the_node_runs_a_general_plant_as_the_library_does(rig, tmp_path):
    (tmp_path / "boat.yaml").write_text(BOAT)
    library, messages, expected = Estimator(tmp_path / "boat.yaml"), [], []
    for row in boat(30):
        stamp = SECOND + round(row.pop("t") * 1e9)
        if row.pop("lamp", None) is None:
            expected += library.measure(stamp, row)
        else:
            library.control(stamp, row)
        messages.append(("helm" if "thrust" in row else "sensors", joint(stamp, **row)))
    rig.estimator(tmp_path / "boat.yaml")
    rig.play_messages(messages, ["sensors"])
    np.testing.assert_allclose(rig.states[-1].position, expected[-1].state, atol=1e-9)
    assert expected[-1].state[0] == pytest.approx(messages[-1][1].position[0], abs=0.05)
