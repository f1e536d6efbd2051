"""The messages of a simulated driver, built with rosbags for a live topic or a bag alike."""

from dataclasses import replace
from functools import lru_cache

import cv2
import numpy as np

from localization_nodes.geometry.camera import Camera
from localization_nodes.geometry.geodesy import Datum
from localization_nodes.simulator.rig import PIONEER
from localization_nodes.simulator.scenarios import corridor_loop
from localization_nodes.simulator.simulation import START_STAMP
from support import bags

MOUNT = "0.12,0.013,1.21,0,0.349066,0"
DATUM = Datum(45.0, 9.0)
MAKE = bags.Messages()

_WHEEL_PERIOD = 0.1
_undistort = getattr(cv2, "undistortPointsIter", cv2.undistortPoints)  # OpenCV 4, else 5.
_STEPS = cv2.TERM_CRITERIA_COUNT, 30, 0.0
_CHANNELS = {"rgb8": [0, 1, 2], "bgr8": [2, 1, 0], "bgra8": [2, 1, 0, 3]}


class Route:
    """A `scenario`, which takes a rig, and for each stamp the seconds since its start."""

    def __init__(self, scenario=corridor_loop, seconds_at=lambda stamp: stamp - START_STAMP):
        self.scenario, self._seconds_at = scenario, seconds_at
        self.simulation = scenario(rig=PIONEER)

    def time_at(self, stamp):
        return round(START_STAMP + self._seconds_at(stamp), 4)

    def truth_at(self, stamp):
        return self.simulation.truth_at(self.time_at(stamp))

    def wheels_at(self, stamp):
        return self.simulation.wheels_at(self.time_at(stamp)).pose


def sender(interface, route):
    """A function from a stamp to the driver's (topic, message) pairs."""
    if interface.kind == "camera":
        return _CameraDriver(interface, route).messages
    messages = {"base": _odometry, "gnss": _fix}[interface.kind]
    return lambda stamp: messages(interface, route, stamp)


class _CameraDriver:
    """The simulator has only pinhole lenses, so a wider view is rendered and then distorted."""

    def __init__(self, interface, route):
        self._interface, self._route, optics = interface, route, interface.optics
        lens = optics.lens
        pixels = np.mgrid[: lens.height, : lens.width][::-1].reshape(2, -1).T.astype(np.float32)
        rays = _undistort(
            pixels,
            lens.matrix,
            np.array(lens.distortion or [0.0] * 5),
            R=None,
            P=None,
            criteria=_STEPS,
        ).reshape(lens.height, lens.width, 2)
        self._is_seen = (np.abs(rays) <= optics.field).all(axis=2)
        ideal = rays * (lens.fx, lens.fy) + (lens.cx, lens.cy)
        kept = ideal[self._is_seen]
        low = np.minimum(np.round(kept.min(axis=0)), 0)
        size = np.maximum(np.round(kept.max(axis=0)) + 1, (lens.width, lens.height)) - low
        wide = Camera(*map(int, size), lens.fx, lens.fy, lens.cx - low[0], lens.cy - low[1])
        self._source = (ideal - low).astype(np.float32)
        rig = replace(PIONEER, camera=wide, sensor=optics.sensor)
        self._simulations = [route.scenario(rig=rig.but(colour=c)) for c in (False, True)]
        self._render = lru_cache(64)(self._render)

    def messages(self, stamp):
        (depth_topic, *colour_topics), optics = self._interface.topics, self._interface.optics
        exposure = stamp - optics.stamp_delay
        is_one_exposure = bool(colour_topics) and not optics.colour_lag
        depth = self._render(self._route.time_at(exposure), is_one_exposure)[0]
        yield from self._pair(depth_topic, stamp, depth, "16UC1", optics.depth_info)
        for topic in colour_topics:
            colour = self._render(self._route.time_at(exposure + optics.colour_lag), True)[1]
            form = optics.colour_encoding, optics.colour_info
            yield from self._pair(topic, stamp + optics.colour_lag, colour, *form)

    def _pair(self, topic, stamp, pixels, encoding, stated):
        frame = self._interface.frame
        info = MAKE.info(stamp, stated or self._interface.optics.lens, frame)
        if len(info.d) == 8:
            info.distortion_model = "rational_polynomial"
        yield topic, MAKE.image(stamp, pixels, encoding, frame)
        yield f"{topic.rpartition('/')[0]}/camera_info", info

    def _render(self, time, with_colour):
        simulation = self._simulations[with_colour]
        frame = simulation.render(simulation.truth_at(time), time)
        depth = cv2.remap(frame.depth, self._source, None, cv2.INTER_NEAREST) * self._is_seen
        millimetres = np.rint(1000 * depth).astype(np.uint16)
        if not with_colour:
            return millimetres, None
        rgb = cv2.remap(frame.colour, self._source, None, cv2.INTER_LINEAR)
        rgba = cv2.cvtColor(rgb, cv2.COLOR_RGB2RGBA)
        return millimetres, rgba[..., _CHANNELS[self._interface.optics.colour_encoding]]


def _twist(x=0.0, y=0.0, yaw_rate=0.0):
    vectors = (x, y, 0.0), (0.0, 0.0, yaw_rate)
    return MAKE.new(
        "geometry_msgs/Twist", *(MAKE.new("geometry_msgs/Vector3", *v) for v in vectors)
    )


def _odometry(interface, route, stamp):
    """A Pioneer reports its mean speeds over the last cycle."""
    pose = route.wheels_at(stamp)
    step = route.wheels_at(stamp - _WHEEL_PERIOD).inverse() @ pose
    odometry = MAKE.odometry(stamp, pose, interface.odom, interface.frame)
    odometry.twist.twist = _twist(
        step.translation[0] / _WHEEL_PERIOD, yaw_rate=step.euler()[2] / _WHEEL_PERIOD
    )
    odometry.pose.covariance = odometry.twist.covariance = np.diag(interface.variances).ravel()
    yield interface.topics[0], odometry
    link = interface.odom, interface.frame, pose
    yield "/tf", MAKE.transforms(stamp + interface.tf_delay, link)


def _fix(interface, route, stamp):
    place = route.truth_at(stamp).translation
    east, north, _ = (place - route.truth_at(stamp - 0.1).translation) / 0.1
    header = MAKE.header(stamp + interface.clock_lead, interface.frame)
    fix_topic, velocity_topic = interface.topics
    is_nmea = velocity_topic == "vel"
    yield (
        fix_topic,
        MAKE.new(
            "sensor_msgs/NavSatFix",
            *(header, MAKE.new("sensor_msgs/NavSatStatus", 0, 1)),
            *(*map(float, DATUM.to_geodetic(*place[:2])), 160.0),
            *(np.diag(interface.variances).ravel(), 1 if is_nmea else 2),
        ),
    )
    if is_nmea:
        yield velocity_topic, MAKE.new("geometry_msgs/TwistStamped", header, _twist(east, north))
    else:
        covariance = np.diag((0.01, 0.01, 0.01, -1.0, 0.0, 0.0)).ravel()
        twist = MAKE.new("geometry_msgs/TwistWithCovariance", _twist(east, north), covariance)
        yield velocity_topic, MAKE.new("geometry_msgs/TwistWithCovarianceStamped", header, twist)
