"""Settings as ROS parameters, with descriptors."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any

from rcl_interfaces.msg import ParameterDescriptor, SetParametersResult
from rclpy.node import Node
from rclpy.parameter import Parameter

from ..settings.loading import belongs_to_ros, unknown_setting
from ..settings.schema import ConfigError, Setting


def take_overrides(node: Node) -> dict[str, Any]:
    """Return the values given at start, which stay undeclared until they are checked."""
    # The public way to these, declaring them automatically, fails on an empty list: it has no type.
    given = node._parameter_overrides
    values = {name: given[name].value for name in given if not belongs_to_ros(name)}
    return {name: [] if value is None else value for name, value in values.items()}


def declare(
    node: Node,
    values: Mapping[str, Any],
    declaration: Callable[[str], Setting | None],
    apply: Callable[[dict[str, Any]], None],
) -> None:
    """Declare `values`. `apply` gets each later change, and refuses it with a `ConfigError`."""
    for name, value in values.items():
        setting = declaration(name)
        descriptor = ParameterDescriptor(
            description=setting.doc if setting else "An option of the model.",
            additional_constraints=setting.constraint if setting else "",
            read_only=not (setting and setting.live),
            dynamic_typing=True,  # so that 50 and "1e-3" are accepted for a float
        )
        plain = list(value) if isinstance(value, tuple) else value
        node.declare_parameter(name, plain, descriptor, ignore_override=True)

    def on_change(parameters: list[Parameter]) -> SetParametersResult:
        changes = {p.name: p.value for p in parameters if not belongs_to_ros(p.name)}
        try:
            for name, value in changes.items():
                if value is None:
                    raise ConfigError(f"{name}: cannot be unset; give it a value")
            if changes:
                apply(changes)
        except ConfigError as error:
            return SetParametersResult(successful=False, reason=str(error))
        return SetParametersResult(successful=True)

    node.add_on_set_parameters_callback(on_change)


def declare_simple(node: Node, settings: Sequence[Setting]) -> dict[str, Any]:
    """Declare a plain list of settings, and return their values, kept up to date."""
    known = {setting.name: setting for setting in settings}
    values = {setting.name: setting.default for setting in settings}

    def apply(changes: dict[str, Any]) -> None:
        for name in changes.keys() - known.keys():
            raise unknown_setting(name, list(known))
        values.update({name: known[name].coerce(value) for name, value in changes.items()})

    apply(take_overrides(node))
    declare(node, values, known.get, apply)
    return values
