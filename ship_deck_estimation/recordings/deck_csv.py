"""`deck.csv`, the tracker's result. docs/formats.md describes the columns."""

import math

from ship_deck_estimation.estimates import DeckEstimate
from ship_deck_estimation.geometry import so3

HEADER = (
    "t,qx,qy,qz,qw,distance_m,sigma_deg,sigma_m,state,"
    "closing_speed_m_s,sigma_speed_m_s,blocked,bow_known,roll_deg,pitch_deg,heave_m\n"
)


def format_row(stamp_ns: int, estimate: DeckEstimate) -> str:
    """One line. A row that is `starting` or `lost` carries the best guess, with its large sigma."""
    attitude, distance = estimate.attitude, estimate.distance
    if attitude is None or distance is None:
        raise ValueError("There is no row before both attitude and distance have been measured.")
    x, y, z, w = so3.to_quaternion_xyzw(attitude.R_camera_deck).tolist()
    second, nanosecond = divmod(stamp_ns, 10**9)
    return (
        f"{second}.{nanosecond // 1000:06d},{x:.8f},{y:.8f},{z:.8f},{w:.8f},"
        f"{distance.distance_m:.4f},{math.degrees(attitude.sigma):.4f},{distance.sigma_m:.4f},"
        f"{estimate.state.value},{distance.closing_speed_m_s:.4f},{distance.sigma_speed_m_s:.4f},"
        f"{distance.blocked:d},{attitude.bow_known:d},"
        f"{math.degrees(estimate.roll):.4f},{math.degrees(estimate.pitch):.4f},{estimate.heave_m:.4f}\n"
    )
