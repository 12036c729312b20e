import os

import pytest

from ship_deck_estimation.errors import InputError
from ship_deck_estimation.mru.ports import MruSettings, SerialPort, open_ports


@pytest.mark.parametrize(
    ("settings", "words"),
    [
        (MruSettings(), "nowhere to go"),
        (MruSettings(udp="127.0.0.1"), "give HOST:PORT"),
        (MruSettings(udp="127.0.0.1:70000"), "give HOST:PORT"),
        (MruSettings(serial="absent"), "Cannot open the serial port absent"),
        (MruSettings(serial="absent", format="tss1", baud=4800), "fits 17.8 times a second"),
    ],
)
def test_a_port_that_cannot_work_is_refused(settings, words):
    with pytest.raises(InputError, match=words):
        open_ports(settings)


def test_a_serial_port_reports_its_loss_and_comes_back(tmp_path):
    def plug_in():
        controller, device = os.openpty()
        link.unlink(missing_ok=True)
        link.symlink_to(os.ttyname(device))
        os.close(device)
        return controller

    link = tmp_path / "ttyUSB0"
    controller = plug_in()
    port = SerialPort(str(link), 9600)
    os.close(controller)
    with pytest.raises(OSError, match="Input/output error"):
        port.send("lost\r\n")
    controller = plug_in()
    port.send("back\r\n")
    assert os.read(controller, 100) == b"back\r\n"
    port.close()
    os.close(controller)


@pytest.mark.parametrize("port", [{"udp": "0.0.0.0:5602"}, {"serial": "absent"}])
def test_a_recording_reaches_no_port_but_on_loopback(port):
    with pytest.raises(InputError, match="would take this recording"):
        open_ports(MruSettings(**port), confined=True)
    (loopback,) = open_ports(MruSettings(udp="127.0.0.1:5602"), confined=True)
    loopback.close()
