"""What `deck_plane` gives a crane's controller: the spot's motion from the hook."""

import math
import time
from typing import Any

import numpy as np
from geometry_msgs.msg import AccelWithCovarianceStamped
from nav_msgs.msg import Odometry
from std_msgs.msg import String

from ship_deck_estimation.controller.predictor import SpotMotion, SpotPredictor
from ship_deck_estimation.controller.sentence import spot_sentence
from ship_deck_estimation.errors import InputError
from ship_deck_estimation.estimates import FilterEstimate
from ship_deck_estimation.geometry import se3, so3
from ship_deck_estimation.mru.ports import open_ports, send_to_all
from ship_deck_estimation.nodes import wire
from ship_deck_estimation.nodes.diagnostics import Level, Status
from ship_deck_estimation.nodes.frames import Frames
from ship_deck_estimation.nodes.stage import QUEUE, StageNode
from ship_deck_estimation.nodes.transforms import TfAxes, TfOutput

# The variance of the angular parts of these messages, which are not given.
_UNKNOWN = 1e6


class ControllerOutput:
    """Works only while something listens. A valid sentence leaves as its estimate arrives."""

    def __init__(self, node: StageNode, tf: TfOutput) -> None:
        self._node, self._tf, self._settings = node, tf, node.settings.controller
        self._frame, self._ports = Frames(node.settings.node.frame).hook, open_ports(self._settings)
        self._axes = so3.from_quaternion_xyzw(self._settings.axes) if self._settings.axes else None
        frame, max_age_s = self._settings.frame, self._settings.max_age_s
        self._tf_axes, self._tf_fault = TfAxes(node, frame, max_age_s) if frame else None, ""
        self._predictor = SpotPredictor(self._settings)
        self._odometry = Odometry(child_frame_id=self._frame)
        self._acceleration = AccelWithCovarianceStamped()
        self._odometries = node.create_publisher(Odometry, "hook_to_spot", QUEUE)
        self._accelerations = node.create_publisher(
            AccelWithCovarianceStamped, "hook_to_spot_acceleration", QUEUE
        )
        self._sentences = node.create_publisher(String, "hook_to_spot_sentence", QUEUE)
        self._counter, self._slot, self._valid_at = 0, 0, -math.inf
        self._faults: list[str] = []
        node.every(1 / self._settings.rate_hz, self._send_if_invalid)

    def update(self, t: float, known: FilterEstimate, header: Any) -> None:
        """Take an estimate, and the header of its pose."""
        topics = self._odometries, self._accelerations, self._sentences
        if not (self._ports or any(each.get_subscription_count() for each in topics)):
            return
        was_valid, motion = self._valid_at > -math.inf, self._predict(t, known, header.frame_id)
        self._valid_at = time.monotonic() if motion else -math.inf
        slot = math.floor(t * self._settings.rate_hz)
        if motion:
            self._publish(motion, header)
            if slot != self._slot:
                self._slot = slot
                self._send(motion)
        elif was_valid:
            self._send(None)

    def status(self) -> Status:
        """An error while a port takes no sentences, or TF does not give the crane's frame."""
        faults = "; ".join(filter(None, [*self._faults, self._tf_fault]))
        return Status(Level.ERROR, faults) if faults else Status()

    def close(self) -> None:
        """The last sentence is invalid."""
        self._send(None)
        for port in self._ports:
            port.close()

    def _predict(self, t: float, known: FilterEstimate, camera: str) -> SpotMotion | None:
        if self._tf_axes:
            try:
                self._axes = self._tf_axes.rotation(camera, self._node.stamp_ns(t))
                self._tf_fault = ""
            except InputError as error:
                self._tf_fault = str(error) if camera else ""
                return None
        return self._predictor.update(t, known, self._axes)

    def _publish(self, motion: SpotMotion, header: Any) -> None:
        T_camera_hook = se3.from_parts(motion.R_frame_camera.T, np.array(self._settings.hook_m))
        self._tf.send(header, {self._frame: T_camera_hook})
        pose, twist, accel = self._odometry.pose, self._odometry.twist, self._acceleration.accel
        parts = (pose, pose.pose.position), (twist, twist.twist.linear), (accel, accel.accel.linear)
        for (part, vector), values, sigmas in zip(parts, motion.values, motion.sigmas, strict=True):
            wire.write_vector(vector, values)
            part.covariance = np.diag([*sigmas**2, *[_UNKNOWN] * 3]).ravel()
        for message in self._odometry, self._acceleration:
            wire.write_header(message, self._node.stamp_ns(motion.t), self._frame)
        self._odometries.publish(self._odometry)
        self._accelerations.publish(self._acceleration)

    def _send_if_invalid(self) -> None:
        if time.monotonic() > self._valid_at + self._settings.max_age_s:
            self._send(None)

    def _send(self, motion: SpotMotion | None) -> None:
        self._counter += 1
        sentence = spot_sentence(self._counter, motion)
        self._faults = send_to_all(self._ports, sentence)
        self._sentences.publish(String(data=sentence))
