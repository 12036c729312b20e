"""A 16-ring lidar and a depth camera on the simulator's crane, as messages for a bag."""

import numpy as np

from ship_deck_estimation.geometry import se3
from ship_deck_estimation.geometry.vectors import unit
from ship_deck_estimation.io.bags.bag_writer import header, message

NOISE_M = 0.03


def _ranges(simulation, t, T_tip_sensor, rays):
    now = np.array([t])
    T = (se3.inverse(simulation.seaway.deck(now)) @ simulation.seaway.crane_tip(now))[0]
    T = T @ T_tip_sensor
    ranges = simulation.scene.cast(t, T[:3, 3], rays @ T[:3, :3].T)[0]
    noise = np.random.default_rng(round(1e6 * t)).normal(0, NOISE_M, len(rays))
    return np.nan_to_num(ranges, posinf=np.nan) + noise


def cloud_message(points, stamp_ns):
    fields = [
        message("sensor_msgs/PointField", name=name, offset=4 * i, datatype=7, count=1)
        for i, name in enumerate("xyz")
    ]
    data = np.frombuffer(np.float32(points).tobytes(), np.uint8)
    layout = {"height": 1, "width": len(points), "point_step": 12, "row_step": len(data)}
    layout |= {"fields": fields, "is_bigendian": False, "is_dense": False}
    return message("sensor_msgs/PointCloud2", header=header(stamp_ns, "lidar"), data=data, **layout)


def lidar_cloud(simulation, t, stamp_ns):
    a, e = np.radians(np.meshgrid(np.arange(-6, 6, 0.2), np.arange(-15, 16, 2))).reshape(2, -1)
    rays = np.column_stack([np.cos(e) * np.cos(a), np.cos(e) * np.sin(a), np.sin(e)])
    ranges = _ranges(simulation, t, simulation.rig.T_tip_lidar, rays)
    return cloud_message(rays * ranges[:, None], stamp_ns)


def depth_image(simulation, t, stamp_ns):
    v, u = np.mgrid[-11.5:12, -15.5:16].reshape(2, -1) / 100
    rays = unit(np.column_stack([u, v, np.ones_like(u)]))
    depths = rays[:, 2] * _ranges(simulation, t, simulation.rig.T_tip_camera, rays)
    data = np.round(1000 * np.nan_to_num(depths)).astype("<u2").view(np.uint8)
    layout = {"height": 24, "width": 32, "step": 64, "encoding": "16UC1", "is_bigendian": 0}
    optical = header(stamp_ns, "camera_optical")
    return message("sensor_msgs/Image", header=optical, data=data, **layout)
