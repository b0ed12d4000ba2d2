"""The wing-rock simulator and the estimator."""

from launch import LaunchDescription
from launch.actions import DeclareLaunchArgument, Shutdown
from launch.substitutions import LaunchConfiguration
from launch_ros.actions import Node

SIMULATOR = {
    "seed": ("0", "Seeds the sensor's noise."),
    "rate": ("20.0", "Samples per second."),
    "jitter": ("0.0", "Each interval varies by up to this share."),
    "dropouts": ("0.0", "The share of samples left out."),
    "duration": ("0.0", "Simulated seconds until the launch ends; 0 runs on."),
    "speed": ("1.0", "Times real time; 0 is as fast as possible."),
}


def generate_launch_description():
    """Describe the launch."""
    common = {
        "package": "rgpssm_ros",
        "namespace": LaunchConfiguration("namespace"),
        "output": "screen",
        "on_exit": Shutdown(),
    }
    return LaunchDescription(
        [
            DeclareLaunchArgument("namespace", default_value="", description="The namespace."),
            *(
                DeclareLaunchArgument(name, default_value=default, description=text)
                for name, (default, text) in SIMULATOR.items()
            ),
            Node(executable="estimator_node", parameters=[{"preset": "wing_rock"}], **common),
            Node(
                executable="wing_rock_sim",
                parameters=[{name: LaunchConfiguration(name) for name in SIMULATOR}],
                **common,
            ),
        ]
    )
