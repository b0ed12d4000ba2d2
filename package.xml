<?xml version="1.0"?>
<?xml-model href="http://download.ros.org/schema/package_format3.xsd" schematypens="http://www.w3.org/2001/XMLSchema"?>
<package format="3">
  <name>rgpssm_ros</name>
  <version>0.1.0</version>
  <description>Learn a vehicle's unknown dynamics on board: RGPSSM as a ROS 2 node</description>
  <maintainer email="maintainers@rgpssm-ros.example">rgpssm_ros maintainers</maintainer>
  <license>Apache-2.0</license>

  <exec_depend>builtin_interfaces</exec_depend>
  <exec_depend>diagnostic_msgs</exec_depend>
  <exec_depend>launch</exec_depend>
  <exec_depend>launch_ros</exec_depend>
  <exec_depend>nav_msgs</exec_depend>
  <exec_depend>python3-numpy</exec_depend>
  <exec_depend>python3-scipy</exec_depend>
  <exec_depend>python3-yaml</exec_depend>
  <exec_depend>rcl_interfaces</exec_depend>
  <exec_depend>rclpy</exec_depend>
  <exec_depend>ros2bag</exec_depend>
  <exec_depend>ros2launch</exec_depend>
  <exec_depend>rosgraph_msgs</exec_depend>
  <exec_depend>sensor_msgs</exec_depend>
  <exec_depend>std_msgs</exec_depend>
  <exec_depend>std_srvs</exec_depend>

  <!-- Extras, some from pip: RGPSSM_EXTRAS=1 makes rosdep install them too. -->
  <exec_depend condition="$RGPSSM_EXTRAS == 1">casadi-pip</exec_depend>
  <exec_depend condition="$RGPSSM_EXTRAS == 1">python3-matplotlib</exec_depend>
  <exec_depend condition="$RGPSSM_EXTRAS == 1">python3-rosbags-pip</exec_depend>
  <exec_depend condition="$RGPSSM_EXTRAS == 1">python3-tqdm</exec_depend>
  <test_depend condition="$RGPSSM_EXTRAS == 1">python3-mujoco-pip</test_depend>

  <test_depend>geometry_msgs</test_depend>
  <test_depend>python3-hypothesis</test_depend>
  <test_depend>python3-matplotlib</test_depend>
  <test_depend>python3-pytest</test_depend>
  <test_depend>python3-tqdm</test_depend>

  <export>
    <build_type>ament_python</build_type>
  </export>
</package>
