"""Where the sentences go: a UDP address, a serial port, or both. Sending never waits."""

import ipaddress
import math
import os
import socket
from dataclasses import dataclass
from typing import Any, ClassVar

from ship_deck_estimation.config.settings import setting
from ship_deck_estimation.errors import InputError
from ship_deck_estimation.mru.sentences import FORMATS, MruReading

_BITS_PER_CHARACTER = 10  # 8N1
_LONGEST_READING = MruReading(-0.5, 0.5, 10.0, math.pi)


@dataclass(frozen=True)
class PortSettings:
    """Where sentences go. `group` is the first part of these parameters' names."""

    group: ClassVar[str]

    rate_hz: float = setting(25.0, "Hz", "Sentences a second.", low=0.1, high=200.0)
    udp: str = setting("", "", "`HOST:PORT` to send to.")
    serial: str = setting("", "", "A serial port to send on, such as `/dev/ttyUSB0`.")
    baud: int = setting(
        115200, "bit/s", "The serial port's speed, with 8N1.", low=300, high=4_000_000
    )
    max_age_s: float = setting(
        0.1, "s", "With no estimate for this long, the output is invalid.", low=0.01, high=10.0
    )

    @property
    def longest(self) -> int:
        """The most characters that are sent at a time."""
        raise NotImplementedError


@dataclass(frozen=True)
class MruSettings(PortSettings):
    """What `mru_output` sends, and where."""

    group: ClassVar[str] = "mru"

    format: str = setting(
        "psxn", "", "`tss1`, `prdid`, `prdid_fixed` or `psxn`.", choices=tuple(FORMATS)
    )

    @property
    def longest(self) -> int:
        return len(FORMATS[self.format](_LONGEST_READING))


class UdpPort:
    """One datagram a sentence."""

    def __init__(self, address: str, group: str = "mru") -> None:
        self.name = address
        host, _, port = address.rpartition(":")
        if not (host and port.isdecimal() and 0 < int(port) < 2**16):
            raise InputError(f"The parameter '{group}.udp' is {address!r}: give HOST:PORT.")
        try:
            found = socket.getaddrinfo(host.strip("[]"), int(port), type=socket.SOCK_DGRAM)
        except (OSError, UnicodeError):
            raise InputError(f"The host in '{group}.udp', {host}, is unknown: check it.") from None
        family, kind, _, _, place = min(found, key=lambda each: each[0])  # IPv4 first.
        self._address: Any = place
        self._socket = socket.socket(family, kind)
        self._socket.setsockopt(socket.SOL_SOCKET, socket.SO_BROADCAST, 1)
        self._socket.setblocking(False)

    @property
    def is_loopback(self) -> bool:
        """Whether what is sent stays on this machine."""
        return ipaddress.ip_address(self._address[0]).is_loopback

    def send(self, text: str) -> None:
        """Raises OSError where the network is down."""
        for sentence in text.splitlines(keepends=True):
            self._socket.sendto(sentence.encode(), self._address)

    def close(self) -> None:
        """Release the socket."""
        self._socket.close()


class SerialPort:
    """Opens itself again after a fault, as when an adapter is plugged back in."""

    def __init__(self, device: str, baud: int, group: str = "mru") -> None:
        self.name, self._baud = device, baud
        self._port: Any = None
        try:
            self._open()
        except (OSError, ValueError) as error:
            number = getattr(error, "errno", None)
            reason = os.strerror(number) if number else error
            raise InputError(
                f"Cannot open the serial port {device} ({reason}): "
                f"check '{group}.serial', and that this user is in the group dialout."
            ) from None

    def send(self, text: str) -> None:
        """Raises OSError where the port is gone or takes no more."""
        try:
            if self._port is None:
                self._open()
            # pyserial's own write spins for as long as the port is full.
            os.write(self._port.fileno(), text.encode())
        except OSError:
            self.close()
            raise

    def close(self) -> None:
        """Release the port."""
        if self._port is not None:
            self._port.close()
        self._port = None

    def _open(self) -> None:
        import serial

        self._port = serial.Serial(self.name, self._baud)


def open_ports(settings: PortSettings, confined: bool = False) -> list[UdpPort | SerialPort]:
    """The ports that the settings name. If `confined`, one that leaves this machine is refused."""
    group = settings.group
    udp = UdpPort(settings.udp, group) if settings.udp else None
    if confined and (settings.serial or (udp and not udp.is_loopback)):
        raise InputError(
            f"Whatever listens on {settings.serial or settings.udp} would take this recording for "
            f"the deck's motion now: send only to '{group}.udp' on 127.0.0.1, or allow it with "
            "--network or local_only:=false."
        )
    ports: list[UdpPort | SerialPort] = [udp] if udp else []
    if settings.serial:
        most_hz = settings.baud / (_BITS_PER_CHARACTER * settings.longest)
        if settings.rate_hz > most_hz:
            raise InputError(
                f"At {settings.baud} baud, the sentence fits {most_hz:.1f} times a second, and "
                f"more would arrive ever later: lower '{group}.rate_hz' or raise '{group}.baud'."
            )
        ports.append(SerialPort(settings.serial, settings.baud, group))
    if not ports and isinstance(settings, MruSettings):
        raise InputError("The MRU output has nowhere to go: set 'mru.udp' or 'mru.serial'.")
    return ports


def send_to_all(ports: list[UdpPort | SerialPort], text: str) -> list[str]:
    """Returns a line for each port that did not take it."""
    faults = []
    for port in ports:
        try:
            port.send(text)
        except OSError as error:
            faults.append(f"cannot send to {port.name} ({error.strerror or error}): check the link")
    return faults
