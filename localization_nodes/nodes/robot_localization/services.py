"""The services of robot_localization. All but two of their types belong to that package."""

import importlib
import math
from collections.abc import Callable, Mapping
from typing import Any, Protocol

import numpy as np
from geometry_msgs.msg import Point
from rclpy.type_support import check_for_type_support
from std_srvs.srv import Empty

from localization_nodes.arrays import Array
from localization_nodes.geometry.georeference import Geodetic
from localization_nodes.geometry.pose import Pose
from localization_nodes.nodes.messages.poses import to_point
from localization_nodes.nodes.runtime.stage_node import StageNode

Services = Mapping[str, tuple[str, Callable[[Any, Any], object]]]
"""For each name, that of its type and what fills in the response to a request."""


class FilterControl(Protocol):
    def set_pose(self, message: Any) -> None:
        """From a PoseWithCovarianceStamped."""

    def toggle(self, is_on: bool) -> bool:
        """Whether that is a change."""

    def enable(self) -> None: ...

    def reset(self) -> None: ...


class GeodeticFrame(Protocol):
    """The conversions raise `InputError` while the frame has no place on the Earth."""

    def set_datum(self, place: Geodetic, heading: float) -> None: ...

    def to_world(self, place: Geodetic) -> Array: ...

    def to_geodetic(self, point: Array) -> Geodetic: ...


def filter_services(control: FilterControl) -> Services:
    """Also under the node's name, which tells two filters in one namespace apart."""

    def toggle(request: Any, response: Any) -> None:
        response.status = control.toggle(request.on)

    services: Services = {
        "set_pose": ("SetPose", lambda request, _: control.set_pose(request.pose)),
        "toggle": ("ToggleFilterProcessing", toggle),
        "enable": ("Empty", lambda *_: control.enable()),
        "reset": ("Empty", lambda *_: control.reset()),
    }
    return {prefix + name: services[name] for name in services for prefix in ("", "~/")}


def geodetic_services(frame: GeodeticFrame) -> Services:
    """These responses cannot say no. NaN does, where zeros would send the robot to the origin."""

    def datum(request: Any, _: Any) -> None:
        q = request.geo_pose.orientation
        heading = Pose.from_quaternion((0, 0, 0), (q.x, q.y, q.z, q.w)).euler()[2]
        frame.set_datum(_place(request.geo_pose.position), heading)

    def from_ll(request: Any, response: Any) -> None:
        response.map_point = Point(x=math.nan, y=math.nan, z=math.nan)
        response.map_point = to_point(frame.to_world(_place(request.ll_point)))

    def from_ll_array(request: Any, response: Any) -> None:
        response.map_points = [to_point(frame.to_world(_place(p))) for p in request.ll_points]

    def to_ll(request: Any, response: Any) -> None:
        point, place = request.map_point, response.ll_point
        place.latitude = place.longitude = place.altitude = math.nan
        found = frame.to_geodetic(np.array((point.x, point.y, point.z)))
        place.latitude, place.longitude, place.altitude = found

    return {
        "datum": ("SetDatum", datum),
        "fromLL": ("FromLL", from_ll),
        "fromLLArray": ("FromLLArray", from_ll_array),
        "toLL": ("ToLL", to_ll),
    }


def offer(node: StageNode, services: Services) -> None:
    """Those whose types can be imported; older releases of that package lack some."""
    types, missing = _service_types(), []
    for name, (type_name, answer) in services.items():
        if kind := Empty if type_name == "Empty" else types.get(type_name):
            node.create_service(kind, name, _responding(node.guarded(name, answer)))
        elif not name.startswith("~"):
            missing.append(name)
    if missing:
        node.get_logger().info(
            f"not offering {', '.join(missing)}: the types of these services come from the package "
            "robot_localization; install it, in a recent release, to have them"
        )


def _service_types() -> dict[str, Any]:
    try:
        module = importlib.import_module("robot_localization.srv")
        check_for_type_support(module.SetPose)
    except Exception:  # One that is there but does not load raises an error of rosidl's own.
        return {}
    return vars(module)


def _responding(answer: Callable[[Any, Any], None]) -> Callable[[Any, Any], Any]:
    def respond(request: Any, response: Any) -> Any:
        answer(request, response)
        return response

    return respond


def _place(point: Any) -> Geodetic:
    """An altitude of NaN stands for none."""
    return point.latitude, point.longitude, 0.0 if math.isnan(point.altitude) else point.altitude
