"""Plots of a calibration from images: the errors and the map."""

import numpy as np

from calibration_nodes.rig.calibration import CameraRigFit
from calibration_nodes.rig.scene import Scene
from ship_deck_estimation.geometry.arrays import Array
from ship_deck_estimation.geometry.vectors import perpendicular, unit
from ship_deck_estimation.reports.page import Picture, legend_above, new_figure, plot_picture

_ANGLE_BINS = 10
_SURE_DEPTH = 0.03  # the map shows the landmarks whose depth is known to this share


def level_axes(fit: CameraRigFit, scene: Scene) -> Array:
    """`R_world_level` (3, 3): z up by the odometry, or else by the images' mean up direction."""
    if fit.rig.is_metric:
        return np.eye(3)
    up = -unit(scene.poses(fit.rig.mounts)[:, :3, 1].mean(axis=0))
    across = perpendicular(up)
    return np.column_stack([np.cross(across, up), across, up])


def error_pictures(fit: CameraRigFit) -> list[Picture]:
    """The errors' distribution, and how they grow towards the image's edge."""
    figures = [new_figure(3.0, 4.5) for _ in range(2)]
    spread, outwards = (figure.subplots() for figure in figures)
    errors, scenes = fit.rig.errors_by_camera(), fit.rig.scenes
    cameras = np.concatenate([scene.observers for scene in scenes])
    forward = np.concatenate([scene.observations.rays[:, 2] for scene in scenes])
    edges = np.linspace(0, np.quantile(np.concatenate(errors), 0.98), 50).tolist()
    for index, name in enumerate(fit.dataset.names):
        spread.hist(errors[index], edges, density=True, histtype="step", label=f" {name}")
        angles_deg = np.degrees(np.arccos(forward[cameras == index].clip(-1, 1)))
        groups = np.array_split(np.argsort(angles_deg), _ANGLE_BINS)
        medians = [[np.median(values[g]) for g in groups] for values in (angles_deg, errors[index])]
        outwards.plot(*medians, marker=".")
    spread.set(xlabel="error (px)", ylabel="share of observations", yticks=[])
    spread.legend(fontsize="small")
    outwards.set(xlabel="angle from the axis (°)", ylabel="median error (px)", ylim=(0, None))
    return [
        plot_picture(figures[0], "Good tracks miss by a few tenths of a pixel or less.", False),
        plot_picture(figures[1], "A steep rise towards the edge points at the lens model.", False),
    ]


def map_picture(fit: CameraRigFit, scene: Scene) -> Picture:
    """One stretch from above."""
    figure = new_figure(6.0)
    axes, level = figure.subplots(), level_axes(fit, scene)
    sigmas = scene.bundle(fit.rig.mounts).inverse_depth_sigmas
    sure = sigmas < _SURE_DEPTH * scene.landmarks.inverse_depths
    points, track = scene.landmarks.points @ level, scene.body.controls[1:-1, :3, 3] @ level
    for index, name in enumerate(fit.dataset.names):
        x, y, _ = points[sure & (scene.owners == index)].T
        axes.scatter(x, y, 3, lw=0, label=f" {name}")
    axes.plot(
        *track[:, :2].T, "k", marker="o", markevery=[0], ms=4, label="the boat's track (dot: start)"
    )
    if sure.any():
        middle = track[:, :2].mean(axis=0)
        reach = 1.1 * np.quantile(np.abs(points[sure, :2] - middle).max(axis=1), 0.98)
        xlim, ylim = np.add.outer(middle, [-reach, reach])
        axes.set(xlim=xlim, ylim=ylim)
    unit_name = "m" if fit.rig.is_metric or fit.dataset.baseline else "up to scale"
    axes.set(xlabel=f"x ({unit_name})", ylabel=f"y ({unit_name})", aspect="equal")
    legend_above(axes, fontsize="small", markerscale=2)
    caption = "Landmarks from above, by the camera that found them. Their walls should coincide."
    return plot_picture(figure, caption)
