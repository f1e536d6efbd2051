from sensor_msgs.msg import NavSatFix


def test_a_chosen_topic_without_a_publisher_is_reported_with_those_of_its_type(graph):
    """Of the optional inputs, one is named, one remapped, and the rest are left as they are."""
    graph.publisher(NavSatFix, "receiver/fix", subscribers=0)
    graph.start("fusion", {"gnss_topics": ["ublox_gps_node/fix"]}, remap={"imu/data": "xsens"})

    def message():
        return graph.status("fusion").get("message", "")

    graph.wait_for(lambda: "/ublox_gps_node/fix is silent" in message())
    problems = [problem for problem in message().split(". ") if "silent" in problem]
    assert sorted(problems) == [
        "/ublox_gps_node/fix is silent: it has no publisher; start its driver, or remap it to one "
        "of /receiver/fix",
        "/xsens is silent: it has no publisher; start its driver in this ROS_DOMAIN_ID",
    ]
