"""Real processes, and a real node to watch them, for the nodes' benchmarks and tests."""

import importlib.util
import os
import signal
import subprocess
import sys
import time
from contextlib import contextmanager
from pathlib import Path

PATIENCE_S = 90


# A suite that runs as a background job hands on a SIGINT that is ignored.
ROS2 = """
import signal, sys
from ros2cli.cli import main
signal.signal(signal.SIGINT, signal.default_int_handler)
sys.exit(main())
"""


def can_launch():
    """Whether there is a ROS 2 install, with this package built."""
    if importlib.util.find_spec("ros2launch") is None:
        return False
    from ament_index_python.packages import get_packages_with_prefixes

    return "ship_deck_estimation" in get_packages_with_prefixes()


class Process:
    """A Python program in a process group of its own, with its output in a file."""

    def __init__(self, program, arguments, log, prefix=()):
        self.log = log
        with log.open("w") as file:
            self.popen = subprocess.Popen(
                [*prefix, sys.executable, "-c", program, *map(str, arguments)],
                stdout=file,
                stderr=subprocess.STDOUT,
                start_new_session=True,
            )

    @property
    def output(self):
        return self.log.read_text()

    @property
    def alive(self):
        return self.popen.poll() is None

    @property
    def children(self):
        pid = self.popen.pid
        return [int(each) for each in Path(f"/proc/{pid}/task/{pid}/children").read_text().split()]

    def wait(self):
        return self.popen.wait(PATIENCE_S)

    def stop(self, number=signal.SIGINT):
        """Signal the whole group, as a terminal does."""
        if self.alive:
            os.killpg(self.popen.pid, number)
        return self.wait()


class Processes:
    """Starts processes, and ends them on leaving its `with`."""

    def __init__(self, folder):
        self._folder = folder
        self.started = []

    def python(self, program, *arguments, prefix=()):
        log = self._folder / f"process_{len(self.started)}.log"
        self.started.append(Process(program, arguments, log, prefix))
        return self.started[-1]

    def node(self, name, *arguments, prefix=()):
        program = f"from ship_deck_estimation.nodes.programs import main; main({name!r})"
        return self.python(program, "--ros-args", "-r", "__ns:=/deck", *arguments, prefix=prefix)

    def ship_deck(self, *arguments, prefix=()):
        program = "from ship_deck_estimation.cli.main import main; main()"
        return self.python(program, *arguments, prefix=prefix)

    def __enter__(self):
        return self

    def __exit__(self, *_):
        for process in self.started:
            if process.alive:
                os.killpg(process.popen.pid, signal.SIGTERM)
        for process in self.started:
            try:
                process.popen.wait(10)
            except subprocess.TimeoutExpired:
                process.stop(signal.SIGKILL)


class Observer:
    """A node that watches the others."""

    def __init__(self, node, executor):
        from diagnostic_msgs.msg import DiagnosticArray

        self.node = node
        self._executor = executor
        self.statuses = {}
        node.create_subscription(DiagnosticArray, "/diagnostics", self._note, 100)

    def _note(self, message):
        self.statuses |= {each.name.rpartition("/")[2]: each for each in message.status}

    def collect(self, kind, topic, qos=1000):
        """A list that grows with the topic's messages."""
        messages = []
        self.node.create_subscription(kind, topic, messages.append, qos)
        return messages

    def until(self, condition):
        """Spin until the condition holds. The patience is for a loaded machine, and no measure."""
        deadline = time.monotonic() + PATIENCE_S
        while not (result := condition()):
            said = {name: status.message for name, status in self.statuses.items()}
            assert time.monotonic() < deadline, f"It never happened. The nodes say: {said}"
            self._executor.spin_once(timeout_sec=0.05)
        return result

    def spin(self, seconds):
        end = time.monotonic() + seconds
        while (left := end - time.monotonic()) > 0:
            self._executor.spin_once(timeout_sec=min(left, 0.05))

    def value(self, name, key):
        """A figure of the node's last status, or None."""
        values = self.statuses[name].values if name in self.statuses else []
        return next((each.value for each in values if each.key == key), None)

    def call(self, service):
        """The response of a Trigger."""
        from std_srvs.srv import Trigger

        client = self.node.create_client(Trigger, service)
        self.until(client.service_is_ready)
        future = client.call_async(Trigger.Request())
        self.until(future.done)
        return future.result()

    def until_said(self, name, words):
        """The node's next status that holds the words."""
        self.statuses.pop(name, None)
        self.until(lambda: name in self.statuses and words in self.statuses[name].message)
        return self.statuses[name]


@contextmanager
def observing(executor_type=None):
    import rclpy

    from ship_deck_estimation.nodes.process import Executor, quicken_discovery

    quicken_discovery()
    context = rclpy.Context()
    rclpy.init(args=[], context=context)
    node = rclpy.create_node("observer", context=context, start_parameter_services=False)
    executor = (executor_type or Executor)(context=context)
    executor.add_node(node)
    try:
        yield Observer(node, executor)
    finally:
        executor.shutdown()
        node.destroy_node()
        rclpy.shutdown(context=context)
