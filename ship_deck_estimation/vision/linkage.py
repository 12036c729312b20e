"""Vanishing points by J-linkage with the union merge (Holen et al. 2021, sections 4.1 to 4.3)."""

import math

import numpy as np
from numpy.typing import NDArray

from ship_deck_estimation.geometry.arrays import Array, Indices, Mask
from ship_deck_estimation.geometry.compiled import compiled
from ship_deck_estimation.geometry.vectors import cross, unit
from ship_deck_estimation.vision.lines import Lines

# The longest lines carry the directions, and clustering is quadratic in their number.
_MAX_LINES = 250
_MAX_DIRECTIONS = 8
# Eq. 44 uses 0.05, but that merges different directions when a deck is seen from above.
_PREFERENCE_SINE = 0.03
_MIN_SIMILARITY = 0.3
_REFINEMENT_SINES = (0.03, 0.015, 0.01)


def cluster_directions(lines: Lines, hypotheses: int, rng: np.random.Generator) -> Array:
    """The vanishing points (M, 3) of the largest clusters of lines, given longest first."""
    lines = lines[:_MAX_LINES]
    pairs = rng.choice(len(lines), (hypotheses, 2), p=lines.votes / lines.votes.sum())
    pairs[:, 1] = (pairs[:, 1] + (pairs[:, 0] == pairs[:, 1])) % len(lines)
    points = unit(cross(lines.normals[pairs[:, 0]], lines.normals[pairs[:, 1]]))  # eq. 42
    preferences = lines.misalignments(points) < _PREFERENCE_SINE  # eq. 44

    clusters = link(preferences)
    weights = np.bincount(clusters, lines.votes) * (np.bincount(clusters) >= 2)
    largest = np.argsort(-weights, kind="stable")[: min(_MAX_DIRECTIONS, np.count_nonzero(weights))]
    members = (clusters[:, None] == largest) * lines.votes[:, None]
    return _refine(lines, members, points[(members.T @ preferences).argmax(axis=1)])


def link(preferences: Mask) -> Indices:
    """Each row's cluster, named by one of its rows, from the preference matrix (lines, points)."""
    padded = np.pad(preferences, ((0, 0), (0, -preferences.shape[1] % 64)))
    return _link(np.packbits(padded, axis=1).view(np.uint64))


def _refine(lines: Lines, members: Array, points: Array) -> Array:
    """Eq. 47 by reweighted least squares, for all clusters, whose weights are `members` (N, M)."""
    for tolerance in _REFINEMENT_SINES:
        robust = 1 / (1 + (lines.misalignments(points) / tolerance) ** 2) ** 2
        distance = np.maximum(1 - (lines.middles @ points.T) ** 2, math.sin(0.1) ** 2)
        weighted = (members * robust / distance).T[:, :, None] * lines.normals
        points = np.linalg.eigh(lines.normals.T @ weighted)[1][:, :, 0]
    return points


@compiled
def _link(sets: NDArray[np.uint64]) -> Indices:
    count = len(sets)
    clusters = np.arange(count)
    similarity = np.zeros((count, count))
    for i in range(count):
        for j in range(i):
            similarity[i, j] = similarity[j, i] = _jaccard(sets[i], sets[j])
    nearest = np.zeros(count, np.int64)
    for i in range(count):
        nearest[i] = _most_similar(similarity[i])

    while True:
        kept = 0
        for i in range(count):
            if similarity[i, nearest[i]] > similarity[kept, nearest[kept]]:
                kept = i
        gone = nearest[kept]
        if similarity[kept, gone] < _MIN_SIMILARITY:
            return clusters
        for word in range(sets.shape[1]):
            sets[kept, word] |= sets[gone, word]
        for i in range(count):
            if clusters[i] == gone:
                clusters[i] = kept
            value = _jaccard(sets[kept], sets[i]) if clusters[i] == i and i != kept else 0.0
            similarity[kept, i] = similarity[i, kept] = value
            similarity[gone, i] = similarity[i, gone] = 0.0
        for i in range(count):
            if nearest[i] == gone or nearest[i] == kept or i == kept:
                nearest[i] = _most_similar(similarity[i])
            elif similarity[i, kept] > similarity[i, nearest[i]]:
                nearest[i] = kept


@compiled
def _most_similar(row: Array) -> int:
    best = 0
    for i in range(len(row)):
        if row[i] > row[best]:
            best = i
    return best


@compiled
def _jaccard(a: NDArray[np.uint64], b: NDArray[np.uint64]) -> float:
    """Eq. 46."""
    both = either = 0
    for word in range(len(a)):
        both += _count_bits(a[word] & b[word])
        either += _count_bits(a[word] | b[word])
    return both / max(either, 1)


@compiled
def _count_bits(word: np.uint64) -> int:
    """LLVM recognises this loop, and emits the processor's own instruction."""
    count = 0
    while word:
        word &= word - np.uint64(1)
        count += 1
    return count
