"""A simulation as a ROS 2 bag, with the topics and frames of `openni2_camera` and `rosaria2`."""

import math
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import numpy as np
from rosbags.interfaces import (
    Connection,
    Qos,
    QosDurability,
    QosHistory,
    QosLiveliness,
    QosReliability,
    QosTime,
)
from rosbags.rosbag2 import CompressionFormat, CompressionMode, StoragePlugin, Writer

from localization_nodes.arrays import Array
from localization_nodes.depth.frame import DepthFrame
from localization_nodes.errors import InputError, LocalizationError
from localization_nodes.formats.tum import write_trajectory
from localization_nodes.geometry.pose import BODY_FROM_OPTICAL, Pose
from localization_nodes.simulator import messages
from localization_nodes.simulator.simulation import SimulatedFrame, Simulation

_NAME = "simulated"
_GROUND_TRUTH_FILE = "groundtruth.txt"
_BASE, _CAMERA, _OPTICAL = "base_link", "camera_link", "camera_rgb_optical_frame"
_MIN_WHEEL_RATE = 10.0
_FINITE_DIFFERENCE_SECONDS = 0.005
_UNLIMITED = QosTime(0, 0)
_LATCHED = Qos(
    history=QosHistory.KEEP_LAST,
    depth=1,
    reliability=QosReliability.RELIABLE,
    durability=QosDurability.TRANSIENT_LOCAL,
    deadline=_UNLIMITED,
    lifespan=_UNLIMITED,
    liveliness=QosLiveliness.AUTOMATIC,
    liveliness_lease_duration=_UNLIMITED,
    avoid_ros_namespace_conventions=False,
)

Message = tuple[str, Any]


def write_bag(
    folder: Path, simulation: Simulation, steps: Iterable[SimulatedFrame] | None = None
) -> None:
    """Make `folder` an MCAP bag, with `groundtruth.txt` in it. Only a simulated one is replaced.

    `steps` are the simulation's own, for a caller that counts them or renders them ahead.
    """
    _refuse_other_recordings(folder)
    with _bag_writer(folder) as write:
        for topic, message in driver_messages(simulation, simulation if steps is None else steps):
            write(topic, message)
    write_trajectory(folder / _GROUND_TRUTH_FILE, simulation.ground_truth())


def driver_messages(simulation: Simulation, steps: Iterable[SimulatedFrame]) -> Iterator[Message]:
    camera = simulation.mount @ BODY_FROM_OPTICAL.inverse()
    links = (_BASE, _CAMERA, camera), (_CAMERA, _OPTICAL, BODY_FROM_OPTICAL)
    yield "/tf_static", messages.transforms(simulation.stamp(0), *links)
    readings = math.ceil(_MIN_WHEEL_RATE / simulation.rig.rate)
    for index, step in enumerate(steps):
        for before in reversed(range(readings if index else 1)):
            yield from _base_messages(simulation, simulation.stamp(index - before / readings))
        yield from _camera_messages(step.frame)


def _base_messages(simulation: Simulation, stamp: float) -> Iterator[Message]:
    wheels = _pose_and_twist(lambda time: simulation.wheels_at(time).pose, stamp)
    truth = _pose_and_twist(simulation.truth_at, stamp)
    yield "/odom", messages.odometry(stamp, "odom", _BASE, *wheels)
    yield "/tf", messages.transforms(stamp, ("odom", _BASE, wheels[0]))
    yield "/ground_truth", messages.odometry(stamp, "world", _BASE, *truth)


def _pose_and_twist(pose_at: Callable[[float], Pose], stamp: float) -> tuple[Pose, Array]:
    pose = pose_at(stamp)
    return pose, pose.local(
        pose_at(stamp + _FINITE_DIFFERENCE_SECONDS)
    ) / _FINITE_DIFFERENCE_SECONDS


def _camera_messages(frame: DepthFrame) -> Iterator[Message]:
    info = messages.camera_info(frame.stamp, _OPTICAL, frame.camera)
    if frame.colour is not None:
        yield "/camera/rgb/camera_info", info
        yield "/camera/rgb/image_raw", messages.image(frame.stamp, _OPTICAL, frame.colour, "rgb8")
    millimetres = np.rint(1000.0 * frame.depth).astype("<u2")
    yield "/camera/depth/camera_info", info
    yield "/camera/depth/image_raw", messages.image(frame.stamp, _OPTICAL, millimetres, "16UC1")


def _refuse_other_recordings(folder: Path) -> None:
    own = folder / f"{_NAME}.mcap"
    patterns = ["*.mcap", "*.db3", "*.zstd", "*.bag", "depth.txt"]
    if not own.exists():
        patterns += ["metadata.yaml", _GROUND_TRUTH_FILE]
    if any(path != own for pattern in patterns for path in folder.glob(pattern)):
        raise InputError(f"{folder}: it holds another recording; choose another folder with -o")


@contextmanager
def _bag_writer(folder: Path) -> Iterator[Callable[[str, Any], None]]:
    """Gives `write(topic, message)`. The files appear only if the block ends without an error."""
    try:
        folder.mkdir(parents=True, exist_ok=True)
        with TemporaryDirectory(".partial", ".", folder) as scratch:
            # Humble cannot read a later version.
            writer = Writer(Path(scratch, _NAME), version=8, storage_plugin=StoragePlugin.MCAP)
            writer.set_compression(CompressionMode.STORAGE, CompressionFormat.ZSTD)
            with writer:
                connections: dict[str, Connection] = {}
                yield lambda topic, message: _write(writer, connections, topic, message)
            for name in (f"{_NAME}.mcap", "metadata.yaml"):
                (writer.path / name).replace(folder / name)
    except OSError as error:
        raise LocalizationError(f"{folder}: cannot be written: {error.strerror}") from None


def _write(writer: Writer, connections: dict[str, Connection], topic: str, message: Any) -> None:
    kind, store = message.__msgtype__, messages.typestore()
    if topic not in connections:
        qos = [_LATCHED] if topic == "/tf_static" else []
        connections[topic] = writer.add_connection(
            topic, kind, typestore=store, offered_qos_profiles=qos
        )
    writer.write(connections[topic], *serialized(message))


def serialized(message: Any) -> tuple[int, memoryview]:
    """Its stamp in nanoseconds, and its CDR."""
    stamp = getattr(message, "transforms", [message])[0].header.stamp
    data = messages.typestore().serialize_cdr(message, message.__msgtype__)
    return stamp.sec * 10**9 + stamp.nanosec, data
