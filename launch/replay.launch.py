"""The estimator against `ros2 bag play --clock`."""

from pathlib import Path

from launch import LaunchDescription
from launch.actions import (
    DeclareLaunchArgument,
    ExecuteProcess,
    IncludeLaunchDescription,
    Shutdown,
    TimerAction,
)
from launch.launch_description_sources import PythonLaunchDescriptionSource
from launch.substitutions import LaunchConfiguration


def generate_launch_description():
    """Describe the launch. It takes a namespace too, as estimator.launch.py does."""
    estimator = PythonLaunchDescriptionSource(str(Path(__file__).with_name("estimator.launch.py")))
    # A message without a header is stamped by /clock, so that ticks at 200 Hz and not the usual 40.
    play = ["ros2", "bag", "play", LaunchConfiguration("bag"), "--clock", "200"]
    play += ["--rate", LaunchConfiguration("rate"), "--delay", "3", "--disable-keyboard-controls"]
    return LaunchDescription(
        [
            DeclareLaunchArgument("bag", description="The bag's folder or file."),
            DeclareLaunchArgument("config", description="A preset's name, or a YAML file."),
            DeclareLaunchArgument("rate", default_value="1.0", description="Times real time."),
            IncludeLaunchDescription(estimator, launch_arguments=[("use_sim_time", "true")]),
            ExecuteProcess(
                cmd=play, output="screen", on_exit=TimerAction(period=2.0, actions=[Shutdown()])
            ),
        ]
    )
