import os
import signal

import pytest
from rcl_interfaces.srv import GetParameters, SetParameters
from rclpy.parameter import Parameter
from std_msgs.msg import Float64, Int32, String
from support.graph import require_loopback

ECHO = "support.echo_node"


@pytest.mark.parametrize("name", ["FASTRTPS_DEFAULT_PROFILES_FILE", "RMW_IMPLEMENTATION"])
def test_the_harness_insists_on_the_loopback_profile(name):
    with pytest.raises(RuntimeError, match="loopback"):
        require_loopback({**os.environ, name: ""})


def test_a_misspelt_parameter_ends_the_node_with_one_line(graph):
    node = graph.start(ECHO, {"depth": {"mirored": True}}, wait=False)
    assert node.process.wait(60) == 1
    assert "the nearest is 'depth.mirrored'" in node.log
    assert "Traceback" not in node.log


def test_parameters_show_the_values_in_use_and_are_read_only(graph):
    node = graph.start(ECHO, {"depth.message_scale": 5000, "use_sim_time": True})
    assert "warming up with 1 subscriptions" in node.log  # Only /clock.
    names = ["depth.message_scale", "depth.sensor", "base_frame"]
    scale, sensor, base = graph.call(GetParameters, "/echo/get_parameters", names=names).values
    assert scale.double_value == 5000
    assert (sensor.string_value, base.string_value) == ("kinect1", "base_link")
    change = [Parameter("delay", value=1.0).to_parameter_msg()]
    answer = graph.call(SetParameters, "/echo/set_parameters", parameters=change)
    assert not answer.results[0].successful


def test_an_input_follows_its_publisher(graph):
    node = graph.start(ECHO, namespace="robot", remap={"in": "numbers"})
    answers = graph.listen(Float64, "/robot/out")
    for message, reliable in ((Float64(data=2.0), False), (Int32(data=4), True)):
        publisher = graph.publisher(type(message), "/robot/numbers", reliable=reliable)
        answers.clear()
        publisher.publish(message)
        assert graph.wait_for(lambda: answers)[0].data == 1 / message.data
        graph.node.destroy_publisher(publisher)
    graph.publisher(String, "/robot/numbers", subscribers=0)
    graph.wait_for(lambda: "carries std_msgs/msg/String" in node.log)


def test_a_message_that_was_latched_before_the_start_is_read(graph):
    graph.publisher(Float64, "in", latched=True, subscribers=0).publish(Float64(data=-1.0))
    node = graph.start(ECHO)
    graph.wait_for(lambda: "it is negative" in node.log)


def test_a_node_outlives_bad_messages(graph):
    node = graph.start(ECHO)
    answers, publisher = graph.listen(Float64, "out"), graph.publisher(Float64, "in")
    publisher.publish(Float64(data=-1.0))
    graph.wait_for(lambda: "echo: it is negative" in node.log)
    publisher.publish(Float64(data=0.0))
    graph.wait_for(lambda: "ZeroDivisionError" in node.log)
    publisher.publish(b"\0\1\0\0\0\0\0\0")  # Too short for a Float64.
    publisher.publish(Float64(data=2.0))
    assert graph.wait_for(lambda: answers)[0].data == 0.5
    graph.wait_for(lambda: int(graph.status("echo").get("faults", 0)) >= 2)


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM])
def test_the_newest_message_wins_and_the_end_is_clean(graph, number):
    node = graph.start(ECHO, {"delay": 0.3})
    answers, publisher = graph.listen(Float64, "out"), graph.publisher(Float64, "in")
    for value in range(1, 21):
        publisher.publish(Float64(data=float(value)))
    graph.wait_for(lambda: answers and answers[-1].data == 1 / 20)
    assert len(answers) < 10
    graph.wait_for(lambda: graph.status("echo").get("dropped") == str(20 - len(answers)))

    node.process.send_signal(number)
    graph.spin(0.3)
    assert node.stop(number) == 0  # A second signal does not cut the saving short.
    assert "saved" in node.log
    assert "Traceback" not in node.log
