"""Frames per second, latency, CPU time and memory of the live graph, over DDS on loopback.

    test/ros/run python -m benchmarks.graph [--minutes N | --map-memory | --lookups]

A simulated robot sends 640x480 frames and wheel odometry, from this process. With `--minutes`,
only the memory of the full graph is followed, for that long. `--map-memory` gives the map server's
growth over a lap, and `--lookups` the waits of a controller that asks TF for the robot's pose.
"""

import argparse
import os
import sys
import time
from collections import Counter
from collections.abc import Iterator
from contextlib import closing, contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import numpy as np
from geometry_msgs.msg import PoseWithCovarianceStamped
from nav_msgs.msg import OccupancyGrid, Odometry
from rclpy.time import Time
from sensor_msgs.msg import PointCloud2
from std_msgs.msg import Header
from tf2_msgs.msg import TFMessage
from tf2_ros import Buffer, TransformException
from visualization_msgs.msg import MarkerArray

from benchmarks.drives import TrackedDrive
from localization_nodes.geometry.pose import Pose
from localization_nodes.mapping.packing import pack_view
from localization_nodes.nodes.messages.compressed_images import (
    to_compressed_colour,
    to_compressed_depth,
)
from localization_nodes.nodes.messages.keyframes import KEYFRAMES, KeyframeMessage, to_keyframe
from localization_nodes.nodes.messages.poses import to_header, to_time
from localization_nodes.recordings.messages import stamp_of
from localization_nodes.simulator.rig import PIONEER, Rig
from localization_nodes.simulator.scenarios import corridor_loop

sys.path.insert(0, str(Path(__file__).parents[1] / "test"))
from support import bags
from support.graph import DEPTH_NODES, FULL_NODES, Graph, NodeProcess
from support.robot import Footage, Robot
from support.wheeled_base import PERIOD, WheeledBase

_FOOTAGE_SECONDS, _SETTLING_SECONDS = 7.0, 3.0
_LOOKUPS, _LOOKUP_RATE = 1000, 20
_COLOUR_TOPICS = (bags.COLOUR, bags.COLOUR_INFO)


@dataclass
class Run:
    """A graph and the robot that feeds it. `latencies` has seconds by the stamp of each pose."""

    graph: Graph
    nodes: dict[str, NodeProcess]
    robot: Robot
    latencies: dict[float, float]

    def play(self, seconds: float) -> list[float]:
        """The stamps sent. Each is the time at which its frame was due."""
        period, start = self.robot.footage.period, time.time()
        stamps = [round(start + index * period, 6) for index in range(round(seconds / period))]
        for stamp in stamps:
            self.robot.send(stamp)
            self.graph.spin_once(0.0)  # Even when the robot is behind.
            while (left := stamp + period - time.time()) > 0:
                self.graph.spin_once(left)
        return stamps

    def cpu_seconds(self) -> dict[str, float]:
        nodes = {name: node.cpu_seconds for name, node in self.nodes.items()}
        return {**nodes, "robot": time.process_time()}


@contextmanager
def running(footage: Footage, is_full: bool, one_process: bool) -> Iterator[Run]:
    with TemporaryDirectory() as folder:
        graph, latencies = Graph(Path(folder)), {}

        def note(pose: Odometry) -> None:
            latencies[round(stamp_of(pose), 6)] = time.time() - stamp_of(pose)

        try:
            names = FULL_NODES if is_full else DEPTH_NODES
            values = {"depth.depth_only": not is_full}
            if one_process:
                nodes = {"one_process": graph.start_together(names, values)}
            else:
                nodes = graph.start_all(names, values)
            robot = Robot(graph.node, footage, without=() if is_full else _COLOUR_TOPICS)
            graph.node.create_subscription(Odometry, "odometry/visual", note, 100)
            graph.wait_for(lambda: robot.is_heard)
            run = Run(graph, nodes, robot, latencies)
            run.play(_SETTLING_SECONDS)
            yield run
        finally:
            graph.close()


def measure_speed(run: Run, label: str, seconds: float) -> float:
    """Prints one arrangement's figures, and returns the nodes' CPU milliseconds per pose."""
    before = run.cpu_seconds()
    stamps = run.play(seconds)
    spent = {name: 1000 * (now - before[name]) for name, now in run.cpu_seconds().items()}
    run.graph.spin(1.0)
    latencies = 1000 * np.array([run.latencies[s] for s in stamps if s in run.latencies])
    if not len(latencies):
        raise SystemExit("no pose came out:\n" + "\n".join(n.log for n in run.nodes.values()))
    per_pose = (sum(spent.values()) - spent["robot"]) / len(latencies)
    prompt = np.mean(latencies <= 3000 * run.robot.footage.period)
    print(
        f"| {label} | {len(latencies) / len(stamps):.1%} | {len(latencies) / seconds:.1f} "
        f"| {np.median(latencies):.0f} | {np.percentile(latencies, 95):.0f} | {prompt:.1%} "
        f"| {per_pose:.1f} | {sum(node.megabytes for node in run.nodes.values()):.0f} | "
        + ", ".join(f"{name} {ms / len(stamps):.1f}" for name, ms in spent.items())
        + " |",
        flush=True,
    )
    return per_pose


def compare_arrangements(footage: Footage, seconds: float) -> None:
    print(
        "| Graph | Frames processed | Poses/s | Latency, median ms | 95th percentile "
        "| Within 3 periods | CPU ms per pose | MB | CPU ms per frame sent |\n" + "|---" * 9 + "|"
    )
    savings = []
    for name, is_full in (("depth only", False), ("full", True)):
        costs = []
        for form, one_process in (("separate processes", False), ("one process", True)):
            with running(footage, is_full, one_process) as run:
                costs.append(measure_speed(run, f"{name}, {form}", seconds))
        savings.append(f"{1 - costs[1] / costs[0]:.0%} ({name})")
    print(f"\nOne process saves this much CPU time per pose: {', '.join(savings)}.")
    print(
        "Targets at 30 Hz: depth only, 95% of frames and 95% of poses within 3 periods; full, "
        "15 poses/s."
    )


def measure_link(rig: Rig) -> None:
    frame, header = corridor_loop(rig=rig)[0].frame, Header()
    pairs = (
        ("depth", frame.depth, to_compressed_depth(header, frame.depth)),
        ("colour", frame.colour, to_compressed_colour(header, frame.colour)),
    )
    for name, raw, packed in pairs:
        sizes = f"{raw.nbytes / 1e3:.0f} kB raw, {len(packed.data) / 1e3:.0f} kB compressed"
        print(f"A frame's {name}: {sizes}.")


def follow_memory(footage: Footage, minutes: int) -> None:
    with running(footage, is_full=True, one_process=False) as run:
        print(f"| Minute | Poses/s | {' | '.join(run.nodes)} | Total MB |")
        print("|---" * (len(run.nodes) + 3) + "|")
        totals = []
        for minute in range(1, minutes + 1):
            run.latencies.clear()
            run.play(60.0)
            sizes = [node.megabytes for node in run.nodes.values()]
            totals.append(sum(sizes))
            cells = " | ".join(f"{value:.1f}" for value in (len(run.latencies) / 60, *sizes))
            print(f"| {minute} | {cells} | {totals[-1]:.1f} |", flush=True)
    if len(later := totals[minutes // 2 :]) > 1:
        slope = np.polyfit(range(len(later)), later, 1)[0]
        print(f"\nOver the second half, memory changes by {slope:+.2f} MB a minute.")


def follow_map_memory() -> None:
    """The keyframes of a 70 m lap with colour, while a viewer shows the whole map."""
    drive = TrackedDrive.simulated(corridor_loop(rig=PIONEER.but(rate=5.0, colour=True)))
    with TemporaryDirectory() as folder, closing(Graph(Path(folder))) as graph:
        (node,) = graph.start_all(["map_server"]).values()
        keyframes = graph.publisher(PointCloud2, KEYFRAMES)
        poses = graph.listen(PoseWithCovarianceStamped, "map_pose")
        views = ((MarkerArray, "map/graph"), (MarkerArray, "map/planes"), (OccupancyGrid, "map"))
        for kind, topic in views:
            graph.node.create_subscription(kind, topic, lambda _: None, 1, raw=True)
        graph.spin(2.0)
        start = node.megabytes
        print(f"{start:.0f} MB at the start\n\n| Nodes | Growth, MB | MB a node |\n|---|---|---|")
        for index, (view, odometry) in enumerate(drive):
            keyframe = KeyframeMessage(index, odometry, drive.mount, pack_view(view))
            keyframes.publish(to_keyframe(to_header(odometry.stamp, "optical"), keyframe))
            graph.wait_for(lambda count=index: len(poses) > count)
            if (len(drive) - 1 - index) % 250 == 0:
                graph.spin(10.0)
                count, growth = int(graph.status("map_server")["nodes"]), node.megabytes - start
                print(f"| {count} | {growth:.0f} | {growth / count:.2f} |", flush=True)


def time_lookups(label: str, parameters: dict[str, Any]) -> None:
    """A base reports at 10 Hz, and a controller asks at 20 Hz. A wait is any first try in vain."""
    with TemporaryDirectory() as folder, closing(Graph(Path(folder))) as graph:
        graph.start("fusion", parameters)
        buffer, base = Buffer(), WheeledBase(graph, Pose.identity(), time.time())
        base.sends_tf, latest = not parameters, {"base_link": 0.0}

        def store(message: TFMessage) -> None:
            for link in message.transforms:
                buffer.set_transform(link, "the benchmark")
                latest[link.child_frame_id] = stamp_of(link)

        def finds(target: str, source: str, stamp: float) -> bool:
            with suppress(TransformException):
                return bool(buffer.lookup_transform(target, source, Time.from_msg(to_time(stamp))))
            return False

        graph.node.create_subscription(TFMessage, "/tf", store, 100)
        start, waits = time.time(), Counter[str]()
        for tick in range(-_LOOKUP_RATE * 3, _LOOKUPS):
            while (left := start + 3 + tick / _LOOKUP_RATE - time.time()) > 0:
                if time.time() >= base.stamp + PERIOD:
                    base.step()
                graph.spin_once(min(left, 0.002))
            now = time.time()
            found = {
                "map to odom, now": finds("map", "odom", now),
                "as Nav2 asks": finds("map", "odom", min(latest["base_link"], now)),
                "map to base, now": finds("map", "base_link", now),
            }
            waits.update(
                {kind: int(tick >= 0 and not is_there) for kind, is_there in found.items()}
            )
        print(f"{label}, waits in {_LOOKUPS}: " + "; ".join(f"{k}: {n}" for k, n in waits.items()))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.partition("\n")[0])
    parser.add_argument("--minutes", type=int, metavar="N", help="follow the memory instead")
    parser.add_argument("--rate", type=float, default=30.0, help="frames per second (default: 30)")
    parser.add_argument("--seconds", type=float, default=20.0, help="per graph (default: 20)")
    parser.add_argument("--map-memory", action="store_true", help="the map server's growth instead")
    parser.add_argument(
        "--lookups", action="store_true", help="a controller's waits for TF instead"
    )
    arguments = parser.parse_args()
    os.sched_setaffinity(0, sorted(os.sched_getaffinity(0))[:2])  # The nodes inherit two cores.
    print(f"{arguments.rate:g} Hz on {len(os.sched_getaffinity(0))} cores", end=", ")
    print(f"load {os.getloadavg()[0]:.1f} at the start\n", flush=True)
    if arguments.map_memory:
        follow_map_memory()
        return
    if arguments.lookups:
        time_lookups("The base sends odom to base", {})
        time_lookups("Fusion predicts it", {"publish_odom_tf": True, "odom_tf_lookahead": 0.2})
        return
    rig = PIONEER.but(rate=arguments.rate, colour=True)
    footage = Footage(rig, round(_FOOTAGE_SECONDS * rig.rate))
    if arguments.minutes:
        follow_memory(footage, arguments.minutes)
    else:
        compare_arrangements(footage, arguments.seconds)
        measure_link(rig)


if __name__ == "__main__":
    main()
