import subprocess
import sys

import numpy as np
from sensor_msgs.msg import Image
from std_msgs.msg import Float64

from localization_nodes.nodes.messages.arrays import pixels_of


def test_images_pass_by_reference_and_other_processes_still_take_part(graph):
    node = graph.start("support.image_relay")
    shares = graph.listen(Float64, "shares_memory")
    trigger = graph.publisher(Float64, "fill")

    def shares_memory(value):
        count = len(shares)
        trigger.publish(Float64(data=value))
        return bool(graph.wait_for(lambda: shares[count:])[0].data)

    assert shares_memory(1.0)
    assert graph.node.count_subscribers("image") == 0
    assert "[receiver]: a stage's warning" in node.log

    images = graph.listen(Image, "image")
    assert graph.wait_for(lambda: shares_memory(2.0) and images)
    assert np.all(pixels_of(images[0], "32FC1") == 2.0)

    stranger, count = graph.publisher(Image, "image", subscribers=2), len(shares)
    stranger.publish(images[0])
    graph.wait_for(lambda: shares[count:])
    assert not shares_memory(3.0)
    graph.node.destroy_publisher(stranger)
    graph.wait_for(lambda: graph.node.count_subscribers("image") == 1)
    assert shares_memory(4.0)
    assert node.stop() == 0
    assert "Traceback" not in node.log


def test_a_wrong_name_lists_the_nodes(graph):
    node = graph.start("one_process fusoin", wait=False)
    assert node.process.wait(60) == 2
    assert "plane_registration" in node.log


def test_a_missing_library_is_named_in_one_line():
    def start_without(module):
        code = (
            f"import sys; sys.modules['{module}'] = None; sys.argv = ['fusion']\n"
            "from localization_nodes.nodes.executable import main; raise SystemExit(main())"
        )
        done = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True)
        assert (done.returncode, done.stderr.count("\n")) == (1, 1)
        return done.stderr

    assert "setup.bash" in start_without("rclpy")
    assert "rosdep" in start_without("std_srvs")
    assert "virtual environment" in start_without("pydantic")
