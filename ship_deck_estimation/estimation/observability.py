"""What a least-squares fit does not observe: directions excited by noise, and what to hold."""

from collections.abc import Callable

import numpy as np

from ship_deck_estimation.geometry.arrays import Array, Mask


def noise_shares(root: Array, noise_information: Array) -> tuple[Array, Array]:
    """The share (f,) of noise in the information along f directions, and the directions (k, f).

    Noise in a Jacobian looks like motion, and so makes an unobservable direction seem observed.
    `root` (k, f) is the fit's `covariance_root`, and `noise_information` (k, k) is ``J' J`` of
    that noise alone. Pure noise gives a share of 1. Each direction is one formal sigma long.
    """
    shares, axes = np.linalg.eigh(root.T @ noise_information @ root)
    return shares, root @ axes


def fewest_to_hold(
    held: Mask,
    variances: Callable[[Mask], Array],
    limits: Array,
    preference: Array | float = 1.0,
) -> Mask:
    """(k,) `held`, with the fewest more parameters that bring all sigmas within their `limits`.

    `variances` gives the (k,) that are left when some parameters are held. The worst is held
    first, after its excess is multiplied by its `preference`.
    """
    held = held.copy()
    while (excess := ~held * variances(held) / limits**2).max() > 1:
        held[np.argmax((excess > 1) * excess * preference)] = True
    return held


def conditioned(covariance: Array, held: Mask) -> Array:
    """The (k, k) covariance once the `held` parameters are known. They may have had none."""
    covariance = covariance.copy()
    for index in np.flatnonzero(held):
        if covariance[index, index] > 0:
            covariance -= np.outer(covariance[index], covariance[index]) / covariance[index, index]
    return covariance
