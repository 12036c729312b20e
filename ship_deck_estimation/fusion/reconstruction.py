"""The patches' depths from a few images, by bundle adjustment. The filter starts from them."""

from typing import NamedTuple

import numpy as np

from ship_deck_estimation.geometry import so3
from ship_deck_estimation.geometry.arrays import Array, Mask

_STEPS, _CONVERGED = 15, 1e-3
# Relative sigma of the inverse depths' prior. It is weak, and only fixes the unit of length.
_PRIOR = 0.5
_LEAST_INVERSE = 0.1
# A patch is an outlier if its mean square residual is this many times the median.
_OUTLYING = 9.0


class Reconstruction(NamedTuple):
    """N patches in the first camera's frame. The unit is about the camera's height.

    Attributes:
        inverses: (N,) their inverse distances, with the `covariance` (N, N).
        sigmas: (N,) their sigmas if the camera's poses were known.
        rigid: (N,) whether each is an inlier, that is, fixed relative to the others.
        travel: (3,) the camera's largest displacement from its first position.
        noise: The median patch's RMS residual, in the rays' sigmas.
    """

    inverses: Array
    covariance: Array
    sigmas: Array
    rigid: Mask
    travel: Array
    noise: float


def reconstruct(rays: Array, sigmas: Array, normal: Array) -> Reconstruction:
    """From F images' unit rays (F, N, 3) to N patches, with `sigmas` (N,) in radians.

    The fit begins with all of them on a plane with this `normal` (3,).
    """
    first, later, (images, count) = rays[0], rays[1:], (len(rays) - 1, rays.shape[1])
    prior = np.maximum(-first @ normal, _LEAST_INVERSE)
    inverses, positions = prior.copy(), np.zeros((images, 3))
    rotations, each = np.tile(np.eye(3), (images, 1, 1)), np.arange(count)
    for _ in range(_STEPS):
        towards = first - inverses[:, None] * positions[:, None]
        lengths = np.linalg.norm(towards, axis=2, keepdims=True)
        towards, seen = towards / lengths, later @ rotations.swapaxes(1, 2)
        residuals = seen - towards
        squares = (residuals**2).mean(axis=(0, 2)) * 1.5 / sigmas**2
        variance = max(float(np.median(squares)), 0.1)
        weights = 1 / (sigmas * np.sqrt(variance) * (1 + squares / (_OUTLYING * variance)))

        across = (np.eye(3) - towards[..., None] * towards[..., None, :]) / lengths[..., None]
        J = np.zeros((images, count, 3, 6 * images + count))
        for k in range(images):
            J[k, :, :, 6 * k : 6 * k + 3] = so3.hat(seen[k])
            J[k, :, :, 6 * k + 3 : 6 * k + 6] = -inverses[:, None, None] * across[k]
            J[k, each, :, 6 * images + each] = -across[k] @ positions[k]
        J = (J * weights[:, None, None]).reshape(-1, J.shape[-1])
        information, gradient = J.T @ J, J.T @ (residuals * weights[:, None]).ravel()
        depth_information = information.diagonal()[6 * images :].copy()
        information += np.diag(np.r_[np.ones(6 * images), (_PRIOR * prior) ** -2])
        gradient[6 * images :] += (prior - inverses) / (_PRIOR * prior) ** 2
        step = np.linalg.solve(information, gradient)
        poses = step[: 6 * images].reshape(-1, 6)
        rotations, positions = so3.exp(poses[:, :3]) @ rotations, positions + poses[:, 3:]
        inverses = inverses + step[6 * images :]
        if step @ gradient < _CONVERGED * count:
            break
    return Reconstruction(
        inverses,
        np.linalg.inv(information)[6 * images :, 6 * images :],
        1 / np.sqrt(depth_information + 1e-9),
        (squares < _OUTLYING * variance) & (inverses > 0),
        positions[np.linalg.norm(positions, axis=1).argmax()],
        float(np.sqrt(variance)),
    )
