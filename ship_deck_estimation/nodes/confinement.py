"""Keeps DDS on this machine, so that a recording cannot reach a crane's controller.

ROS 2's discovery range of `LOCALHOST` only stops the search for peers: one that either host names
in `ROS_STATIC_PEERS` is still served. So the middleware itself is bound to the loopback interface.
"""

import logging
import os
from pathlib import Path

logger = logging.getLogger(__name__)

_FASTRTPS_RELEASES = ("humble", "iron", "jazzy")
_CYCLONE_ON_LOOPBACK = (
    "<CycloneDDS><Domain><General><AllowMulticast>false</AllowMulticast>"
    '<Interfaces><NetworkInterface address="127.0.0.1"/></Interfaces></General>'
    "<Discovery><ParticipantIndex>auto</ParticipantIndex>"
    "<MaxAutoParticipantIndex>32</MaxAutoParticipantIndex>"
    '<Peers><Peer address="127.0.0.1"/></Peers></Discovery></Domain></CycloneDDS>'
)
_WIDENING = (
    "ROS_STATIC_PEERS",
    "ROS_DISCOVERY_SERVER",
    "ROS2_EASY_MODE",
    "ROS_LOCALHOST_ONLY",
    "FASTDDS_ENVIRONMENT_FILE",
    "FASTDDS_DEFAULT_PROFILES_FILE",
    "FASTRTPS_DEFAULT_PROFILES_FILE",
)


def fast_dds_profile_variable() -> str:
    """The environment variable that names Fast DDS's profile, in this release of ROS 2."""
    name = "FASTRTPS" if os.environ.get("ROS_DISTRO") in _FASTRTPS_RELEASES else "FASTDDS"
    return f"{name}_DEFAULT_PROFILES_FILE"


def confined_environment() -> dict[str, str]:
    """This process's environment, for processes that no other host may hear."""
    middleware = os.environ.get("RMW_IMPLEMENTATION") or "rmw_fastrtps_cpp"
    if not any(known in middleware for known in ("fastrtps", "fastdds", "cyclonedds")):
        logger.warning(
            "%s cannot be bound to this machine, so other hosts may hear the bag: "
            "use Fast DDS or Cyclone DDS, or unplug the network.",
            middleware,
        )
        return {**os.environ, "ROS_AUTOMATIC_DISCOVERY_RANGE": "LOCALHOST"}
    return {
        **{name: value for name, value in os.environ.items() if name not in _WIDENING},
        # Any other range makes ROS add a transport of its own, on every interface.
        "ROS_AUTOMATIC_DISCOVERY_RANGE": "SYSTEM_DEFAULT",
        fast_dds_profile_variable(): str(Path(__file__).with_name("this_machine.xml")),
        "SKIP_DEFAULT_XML_FILE": "1",
        "CYCLONEDDS_URI": _CYCLONE_ON_LOOPBACK,
    }


def confine() -> None:
    """Bind this process, and those that it starts. Call it before ROS starts."""
    environment = confined_environment()
    for name in os.environ.keys() - environment.keys():
        del os.environ[name]
    os.environ.update(environment)
