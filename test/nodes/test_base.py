import signal

import pytest

pytestmark = pytest.mark.slow


THERMOMETER = """
import logging
from dataclasses import dataclass
from sensor_msgs.msg import Temperature
from ship_deck_estimation.errors import InputError
from ship_deck_estimation.nodes.base import SettingsNode
from ship_deck_estimation.nodes.diagnostics import Status
from ship_deck_estimation.nodes.process import run
from ship_deck_estimation.config.settings import setting

@dataclass(frozen=True)
class Settings:
    limit: float = setting(1.0, "K", "The limit.", low=0, high=100)
    place: tuple = setting((), "m", "The place.")

class Thermometer(SettingsNode):
    def __init__(self):
        super().__init__("thermometer", Settings(), siblings=["barometer"])
        self.listen(Temperature, "heat", self.read, "the heat")

    def read(self, message):
        if message.temperature < 0:
            raise InputError("It is below zero: give kelvins.")
        if message.temperature > self.settings.limit:
            logging.getLogger("core").warning("It is hot.")

    def status(self):
        return Status(values={"settings": self.settings})

    def close(self):
        print("closed")

run(Thermometer)
"""


@pytest.fixture
def thermometer(processes, tmp_path):
    def start(*arguments, file=None):
        if file:
            (tmp_path / "p.yaml").write_text(file)
            arguments = ("--params-file", tmp_path / "p.yaml", *arguments)
        return processes.python(THERMOMETER, "--ros-args", "-r", "__ns:=/deck", *arguments)

    return start


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM])
def test_whole_numbers_serve_as_floats_and_a_signal_ends_it_cleanly(thermometer, observer, number):
    file = "/**:\n  ros__parameters: {limit: 3, place: [0, 0.5, 1], use_sim_time: true}"
    node = thermometer("-p", "limit:=10", file=file)
    status = observer.until_said("thermometer", "waiting for /clock")
    assert status.values[-1].value == "Settings(limit=10.0, place=(0.0, 0.5, 1.0))"
    assert node.stop(number) == 0
    assert "closed" in node.output
    assert "Traceback" not in node.output


@pytest.mark.parametrize(
    ("arguments", "file", "words"),
    [
        (["-p", "limmit:=2.0"], None, "did you mean 'limit'?"),
        (["-p", "limit:=200"], None, "give a value from 0 to 100"),
        ([], "thermometer:\n  ros__parameters: {limit: 3}", "write '/deck/thermometer:'"),
        (["--params-file", "absent.yaml"], None, "Cannot read absent.yaml"),
    ],
)
def test_a_bad_parameter_is_one_line_and_a_failure(thermometer, arguments, file, words):
    node = thermometer(*arguments, file=file)
    assert node.wait() == 1
    assert len(node.output.splitlines()) == 1
    assert words in node.output


def test_diagnostics_follow_an_input_from_missing_to_stale(thermometer, observer):
    from sensor_msgs.msg import Temperature

    node = thermometer(file="/deck/barometer:\n  ros__parameters: {height: 3}")
    missing = observer.until_said("thermometer", "the heat on /deck/heat (nothing publishes it")
    assert missing.level == missing.ERROR

    publisher = observer.node.create_publisher(Temperature, "/deck/heat", 1)
    observer.until_said("thermometer", "its publisher is silent")
    reading = Temperature(temperature=-1.0)
    timer = observer.node.create_timer(0.05, lambda: publisher.publish(reading))
    observer.until_said("thermometer", "/deck/heat: It is below zero")
    reading.temperature = 0.5
    assert observer.until_said("thermometer", "ok").level == missing.OK
    reading.temperature = 2.0
    assert observer.until_said("thermometer", "It is hot.").level == missing.WARN
    timer.cancel()
    observer.until_said("thermometer", "lost the heat on /deck/heat")
    assert node.alive
