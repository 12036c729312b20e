"""The truth from an ArUco board that lies on the deck, as in Holen et al. 2021."""

import math
from collections import Counter
from dataclasses import replace

import numpy as np

from ship_deck_estimation.errors import InputError
from ship_deck_estimation.estimates import Miss
from ship_deck_estimation.evaluation.scoring import Truth
from ship_deck_estimation.geometry import se3, so3
from ship_deck_estimation.geometry.arrays import Array, Indices, Mask
from ship_deck_estimation.io.bags.camera_topics import decoded_images
from ship_deck_estimation.io.bags.deck_sensors import DeckSensors
from ship_deck_estimation.io.bags.reader import Bag
from ship_deck_estimation.io.messages.conversion import stamp_ns
from ship_deck_estimation.io.tables.deck_csv import DeckTable
from ship_deck_estimation.vision.board import Board, BoardFinder

_SAME_INSTANT_S = 0.011
_SCATTER_IMAGES = 20


def measure_board(bag: Bag, sensors: DeckSensors, board: Board) -> Truth:
    """The board's pose in every image that shows it."""
    topic, finder = sensors.topics.image or "", BoardFinder(board)
    poses, misses = {}, Counter[str]()
    for record, image in decoded_images(bag, topic, "Board"):
        seen = image if isinstance(image, Miss) else finder.find(image, sensors.lens)
        if isinstance(seen, Miss):
            misses[seen.reason] += 1
        else:
            poses[stamp_ns(record.message, record.arrival_ns) / 1e9] = seen
    if len(poses) < 2:
        reason = misses.most_common(1)[0][0] if misses else "too few images"
        raise InputError(
            f"{topic} does not show the board ({reason}): check the columns, rows, sizes and "
            "dictionary in --board, and that a marker spans 20 pixels or more."
        )
    t = sorted(poses)
    T_camera_board = np.array([poses[each] for each in t])
    seen_as = T_camera_board[:, :3, :3], se3.inverse(T_camera_board)[:, 2, 3]
    return Truth(np.array(t), *seen_as, *_scatter(*seen_as))


def square_to_deck(truth: Truth, table: DeckTable) -> tuple[Truth, list[str]]:
    """Remove the board's constant yaw against the deck, and report it."""
    rows = table.usable
    if (rows & (table["bow_known"] == 1)).any():
        rows = rows & (table["bow_known"] == 1)
    nearest, paired = _pairs(table["t"][rows], truth)
    if not paired.any():
        return truth, []
    R_deck_board = so3.inverse(table.rotations(rows)[nearest[paired]]) @ truth.R_camera_deck[paired]
    mean = R_deck_board.mean(axis=0)
    yaw = math.atan2(mean[1, 0] - mean[0, 1], mean[0, 0] + mean[1, 1])
    notes = [
        f"The board was seen in {len(truth.t)} images. Its x axis lies "
        f"{abs(math.degrees(yaw)):.2f}° to {'port' if yaw > 0 else 'starboard'} of the tracker's "
        "bow; the errors leave that out."
    ]
    if truth.sigma_deg:
        notes.append(
            f"The board's own pose scatters by up to {truth.sigma_deg:.3f}° and "
            f"{100 * truth.sigma_m:.2f} cm between images. That is in the errors, and is added to "
            "the claimed sigmas."
        )
    squared = replace(truth, R_camera_deck=truth.R_camera_deck @ so3.exp((0, 0, -yaw)))
    return squared, notes


def at_images(table: DeckTable, truth: Truth) -> DeckTable:
    """The first row and those at the board's images: between them, a crane's tip vibrates."""
    nearest, paired = _pairs(table["t"], truth)
    return table.select(np.union1d(nearest[paired], [0]))


def _pairs(t: Array, truth: Truth) -> tuple[Indices, Mask]:
    """For each image, the nearest of the times, and whether that is the same instant."""
    nearest = np.searchsorted(t, truth.t - _SAME_INSTANT_S / 2)
    return nearest, np.abs(np.append(t, np.inf)[nearest] - truth.t) < _SAME_INSTANT_S


def _scatter(R_camera_board: Array, distance_m: Array) -> tuple[float, float]:
    """In degrees and metres, from fourth differences, in which waves hardly show.

    Vibration does show, so this is an upper bound. It is zero for too few images.
    """
    if len(distance_m) < _SCATTER_IMAGES:
        return 0.0, 0.0
    increments = so3.log(R_camera_board[1:] @ so3.inverse(R_camera_board[:-1]))
    steps = np.column_stack([np.degrees(increments), np.diff(distance_m)])
    # White noise grows by √70 in four differences, and its median size is 0.6745 sigma.
    sigmas = np.median(np.abs(np.diff(steps, 3, axis=0)), axis=0) / (0.6745 * math.sqrt(70))
    return math.hypot(*sigmas[:3]), float(sigmas[3])
