"""Playing a ROS 2 bag into a graph of nodes."""

import importlib

from localization_nodes.recordings.bag import Bag


def message_type(name):
    package, _, kind = name.split("/")
    return getattr(importlib.import_module(f"{package}.msg"), kind)


def play(graph, path, readers, before_each=lambda topic: None, reliable=True):
    """Publish the topics in `readers`, each once that number of subscribers has matched.

    `before_each` is called with the topic of every message, and sets the pace.
    """
    with Bag(path) as bag:
        publishers = {
            topic: graph.publisher(
                message_type(bag.topics[topic].type),
                topic,
                reliable=reliable or topic.startswith("/tf"),
                latched=topic == "/tf_static",
                subscribers=count,
            )
            for topic, count in readers.items()
        }
        graph.settle()
        for topic, _, data in bag.serialized(publishers):
            before_each(topic)
            publishers[topic].publish(data)
