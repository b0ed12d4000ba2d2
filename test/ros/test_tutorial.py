import re
import runpy

import numpy as np
from rig import joint
from sensor_msgs.msg import Imu
from support import ROOT, SECOND

from rgpssm_ros.ros.messages import set_stamp


def test_the_tutorial_runs_as_written(rig, tmp_path, monkeypatch):
    page = (ROOT / "docs/guides/new-plant.md").read_text()
    for name, text in re.findall(r"```\w+\n# (\S+)\n(.*?)```", page, re.S):
        (tmp_path / name).write_text(text)
    monkeypatch.chdir(tmp_path)
    monkeypatch.syspath_prepend(tmp_path)
    script = runpy.run_path("try_cart.py")
    assert abs(script["estimate"].learned()[0][0] - script["drag"]) < 0.1

    messages, position, velocity = [], 0.0, 0.0
    for step in range(600):
        stamp, force = SECOND + step * 20_000_000, 3.0 * np.sin(step / 60)
        imu, rail = Imu(), joint(stamp, rail=position)
        imu.linear_acceleration.x = acceleration = (force - 0.8 * velocity * abs(velocity)) / 2.0
        set_stamp(imu.header.stamp, stamp)
        rail.effort = [force]
        messages += [("joint_states", rail), ("imu", imu)]
        position += 0.02 * velocity + 0.0002 * acceleration
        velocity += 0.02 * acceleration
    rig.estimator(tmp_path / "cart.yaml")  # the working directory is on the child's path
    rig.play_messages(messages, ["joint_states"])
    np.testing.assert_allclose(rig.query([[-1.0], [1.5]])[:, 0], [-0.8, 1.8], atol=0.1)
