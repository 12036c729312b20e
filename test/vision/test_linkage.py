import itertools

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from ship_deck_estimation.geometry.vectors import unit
from ship_deck_estimation.vision.lines import Lines
from ship_deck_estimation.vision.linkage import link
from ship_deck_estimation.vision.rotation_fit import EITHER_DECK_AXIS, fit_rotation
from ship_deck_estimation.vision.segments import merge_collinear


def by_the_paper(preferences):
    """Section 4.2, word for word, on Python's sets."""
    clusters = [({row}, set(np.flatnonzero(liked))) for row, liked in enumerate(preferences)]
    while len(clusters) > 1:
        similarity, a, b = max(
            (
                (len(a[1] & b[1]) / len(a[1] | b[1]), a, b)
                for a, b in itertools.combinations(clusters, 2)
            ),
            key=lambda each: each[0],
        )
        if similarity < 0.3:
            break
        clusters = [each for each in clusters if each not in (a, b)] + [(a[0] | b[0], a[1] | b[1])]
    return sorted(sorted(rows) for rows, _ in clusters)


@pytest.mark.parametrize("seed", range(4))
def test_bit_sets_cluster_as_the_paper_does(seed):
    rng = np.random.default_rng(seed)
    tastes = rng.random((5, 700)) < 0.15
    preferences = tastes[rng.integers(5, size=30)] ^ (
        rng.random((30, 700)) < rng.uniform(0, 0.2, (30, 1))
    )
    clusters = link(preferences)
    found = sorted(np.flatnonzero(clusters == name).tolist() for name in set(clusters))
    assert found == by_the_paper(preferences)


def test_pieces_of_a_line_merge_and_its_neighbours_do_not():
    pixels = [
        [(0, 0), (80, 0)],
        [(0, 1), (70, 1)],
        [(100, 0.3), (160, 0.3)],
        [(100, 9), (150, 9)],
        [(-400, 0), (-380, 0)],
    ]
    ends = unit(np.dstack([pixels, np.full((5, 2), 500.0)]))
    merged = merge_collinear(
        Lines(ends, np.array([80.0, 70, 60, 50, 20]), np.full(5, 0.01)), 0.8 / 500
    )
    assert merged.lengths_px.tolist() == [140, 70, 50, 20]
    assert merged.sigmas[0] < 0.5 * merged.sigmas[1]


def test_the_fitted_covariance_covers_the_errors_despite_outliers():
    rng = np.random.default_rng(0)
    R = Rotation.from_euler("xz", [150, 20], degrees=True).as_matrix()
    distances = []
    for _ in range(60):
        axes = np.arange(60) % 2
        middles = unit(np.column_stack([rng.uniform(-0.5, 0.5, (60, 2)), np.ones(60)]))
        errors = rng.normal(0, np.where(np.arange(60) < 10, 0.1, 0.001))
        directions = Rotation.from_rotvec(errors[:, None] * middles).apply(R.T[axes])
        ends = unit(middles[:, None] + np.array([[-0.1], [0.1]]) * directions[:, None])
        guess = Rotation.from_rotvec([0.002, 0, 0.001]).as_matrix() @ R
        fit = fit_rotation(guess, Lines(ends, np.full(60, 100.0), np.full(60, 0.001)), axes)
        error = Rotation.from_matrix(R @ fit.R.T).as_rotvec()
        distances.append(error @ np.linalg.solve(fit.covariance, error) / 3)
    assert 0.2 < np.mean(distances) < 1.2


@pytest.mark.parametrize("seed", range(20))
def test_a_fit_keeps_the_long_lines_of_a_distant_deck_among_waves(seed):
    rng = np.random.default_rng(seed)
    R = Rotation.from_euler("xz", [rng.uniform(120, 170), 10], degrees=True).as_matrix()
    middles = unit(np.column_stack([rng.uniform(-0.1, 0.1, (104, 2)), np.ones(104)]))
    long = np.arange(104) < 4
    errors = rng.normal(0, np.where(long, 0.004, 0.3))
    directions = Rotation.from_rotvec(errors[:, None] * middles).apply(R[:, 0])
    ends = unit(middles[:, None] + np.array([[-0.01], [0.01]]) * directions[:, None])
    lines = Lines(ends, np.where(long, 500.0, 20.0), np.where(long, 0.0014, 0.015))
    fit = fit_rotation(R, lines, np.full(104, EITHER_DECK_AXIS))
    assert np.median(lines[:4].misalignments(fit.R.T[:2]).min(axis=1)) < np.radians(1)
