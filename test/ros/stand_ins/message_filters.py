"""The part of message_filters that the nodes use, for the ROS wheels, which lack it.

As in Jazzy's, a full queue evicts its earliest stamp, and an exception leaves the lock held.
"""

import threading

from rclpy.time import Time


class SimpleFilter:
    def __init__(self):
        self._callbacks = []

    def registerCallback(self, callback, *arguments):  # noqa: N802
        self._callbacks.append((callback, arguments))

    def signalMessage(self, *messages):  # noqa: N802
        for callback, arguments in self._callbacks:
            callback(*messages, *arguments)


class TimeSynchronizer(SimpleFilter):
    def __init__(self, fs, queue_size):
        super().__init__()
        self._queues, self._size, self._lock = [{} for _ in fs], queue_size, threading.Lock()
        for source, queue in zip(fs, self._queues, strict=True):
            source.registerCallback(self._add, queue)

    def _add(self, message, queue):
        self._lock.acquire()
        queue[Time.from_msg(message.header.stamp).nanoseconds] = message
        if len(queue) > self._size:
            del queue[min(queue)]
        for stamp in sorted(set(queue).intersection(*self._queues)):
            self.signalMessage(*(each[stamp] for each in self._queues))
            for each in self._queues:
                del each[stamp]
        self._lock.release()
