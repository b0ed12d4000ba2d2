"""The real-plant table: `init` on half a recording, `replay` on all, against a linear fit."""

import argparse
import csv
import json
import time
from pathlib import Path
from typing import NamedTuple

import common
import numpy as np

from rgpssm_ros import Estimator, load_settings
from rgpssm_ros.commands.init import initialise
from rgpssm_ros.commands.replay import replay_to
from rgpssm_ros.offline.recordings.opening import open_recording
from rgpssm_ros.offline.recordings.tables.time import TimeOptions
from rgpssm_ros.settings.ros_yaml import parse_assignment

OUT = Path("out/real_plants")
_SECONDS = TimeOptions(unit="s")
_DRONE = "pwm1 pwm2 pwm3 pwm4 qx qy qz qw"


class Case(NamedTuple):
    """A recording, the channels that a user would name, and how far ahead it is scored."""

    path: str
    controls: str
    measured: str
    horizon: float
    unscored: str = ""  # more measured channels
    only: str = ""


CASES = {
    "race car": Case("f1tenth/drive.csv", "speed_cmd steering", "speed yaw_rate", 1.0),
    "nano drone, star": Case("crazyflie/star.csv", _DRONE, "px py pz", 1.0),
    "nano drone, eight": Case("crazyflie/figure8.csv", _DRONE, "px py pz", 1.0),
    "pendulum": Case("pendulum/swing_50hz.csv", "torque", "angle", 0.3),
    "double pendulum, a": Case(
        "double_pendulum/run_a.csv", "torque1 torque2", "angle1 angle2", 0.2
    ),
    "double pendulum, b": Case(
        "double_pendulum/run_b.csv", "torque1 torque2", "angle1 angle2", 0.2
    ),
    "positioning drive": Case("rigs/emps.csv", "force", "position", 0.5),
    "tanks": Case("rigs/tanks_estimation.csv", "pump", "level", 80.0),
    "Silverbox circuit": Case("rigs/silverbox.csv", "v_in", "v_out", 0.0328),
}
ACCELEROMETER = {
    f"{name}, preset{suffix}": CASES[name]._replace(unscored=channels, only="preset")
    for name in ("nano drone, star", "nano drone, eight")
    for suffix, channels in (("", ""), (" with accelerometer", "imu_ax imu_ay imu_az"))
}


def folder_of(out: Path, name: str) -> Path:
    """Return where a row's files go."""
    return out / name.replace(",", "").replace(" ", "_")


def initialised(data: Path, case: Case, folder: Path) -> None:
    """Write the YAML from the first half of the recording, and the seconds that it took."""
    with open(data / case.path, newline="") as file:
        header, *rows = csv.reader(file)
    middle = (float(rows[0][0]) + float(rows[-1][0])) / 2
    folder.mkdir(parents=True, exist_ok=True)
    with open(folder / "half.csv", "w", newline="") as file:
        csv.writer(file).writerows([header, *(row for row in rows if float(row[0]) < middle)])
    start, measured = time.perf_counter(), f"{case.measured} {case.unscored}".split()
    with open_recording(folder / "half.csv", _SECONDS) as recording:
        written = initialise(recording, measured, case.controls.split(), only=case.only)
    (folder / "plant.yaml").write_text(written.text)
    (folder / "seconds.json").write_text(json.dumps(time.perf_counter() - start))


def scored(data: Path, case: Case, folder: Path, changes: dict) -> tuple[str, list, list, int]:
    """Replay; return the plant's kind, each channel's error ratio and band, and the alarms."""
    estimator = Estimator(load_settings(folder / "plant.yaml", changes))
    with open_recording(data / case.path, _SECONDS) as recording:
        summary = replay_to(folder, recording, estimator, horizons=[case.horizon])
    rows = [row for row in summary["forecasts"] if row["channel"] in case.measured.split()]
    ratios = [row["rmse_learned"] / row["rmse_linear"] for row in rows]
    plant = estimator.settings["preset"] or "general"
    return plant, ratios, [row["band_held"] for row in rows], len(summary["changes"])


def main() -> None:
    """Print the table, and leave each recording's YAML and report in a folder."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--data", type=Path, default=common.DATA, metavar="DIR")
    parser.add_argument("--out", type=Path, default=OUT, metavar="DIR")
    parser.add_argument("--only", default="", metavar="TEXT", help="rows whose names hold it")
    parser.add_argument("--accelerometer", action="store_true", help="those rows instead")
    parser.add_argument("--reuse", action="store_true", help="the YAML files of an earlier run")
    parser.add_argument("-p", "--param", action="append", default=[], metavar="NAME:=VALUE")
    options = parser.parse_args()
    every = ACCELEROMETER if options.accelerometer else CASES
    cases = {name: case for name, case in every.items() if options.only in name}
    folders = [folder_of(options.out, name) for name in cases]
    for case, folder in () if options.reuse else zip(cases.values(), folders):
        initialised(options.data, case, folder)
    changes = dict(map(parse_assignment, options.param))
    jobs = [(options.data, *each, changes) for each in zip(cases.values(), folders)]
    results, rows = common.in_parallel(scored, jobs), []
    means = [np.exp(np.log(ratios).mean()) for _, ratios, *_ in results]
    for name, folder, mean, (plant, ratios, held, alarms) in zip(cases, folders, means, results):
        seconds = json.loads((folder / "seconds.json").read_text())
        each = common.figures(ratios, 2), ", ".join(f"{share:.0%}" for share in held)
        figures = f"{mean:.2f}", each[0], f"{np.mean(held):.0%}", each[1], f"{seconds:.0f}"
        rows.append((name, f"{cases[name].horizon:g} s", plant, *figures, str(alarms)))
    heads = "error over linear", "by channel", "band held", "by channel", "init, s"
    print(common.table(rows, ("recording", "ahead", "init chose", *heads, "changes reported")))
    print(f"\nGeometric mean: {np.exp(np.log(means).mean()):.3f}")


if __name__ == "__main__":
    main()
