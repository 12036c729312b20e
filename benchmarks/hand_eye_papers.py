"""The simulations of Hu et al. (2019) and of Sæthern and Heiman (2021), on scenes of our own."""

from dataclasses import replace

import numpy as np
from calibration_errors import pose_error

from benchmarks.hand_eye_peers import OPENCV, opencv_mount
from benchmarks.harness import cpu_seconds, print_table
from calibration_nodes.hand_eye import solvers
from calibration_nodes.hand_eye.options import Options
from calibration_nodes.hand_eye.sensor import calibrate_sensor
from calibration_nodes.simulation.boat import SimulatedSensor, Voyage, mount
from ship_deck_estimation.errors import InputError
from ship_deck_estimation.geometry import se3

TRIALS = 100
NOISES = (0.05, 0.15, 0.25, 0.35, 0.45, 0.55)
COUNTS = (20, 60, 100, 140, 180)
SEEDS = range(20)
# Sigmas of a rotation matrix's entries and of a position's, and the optimised errors in the
# thesis's tables 4.1 and 4.2 as lengths: degrees and centimetres, additive and cumulative.
THESIS = {
    (0.0001, 0.0): ((0.16, 2.8), (0.23, 40)),
    (0.001, 0.0): ((1.29, 9.5), (1.19, 299)),
    (0.0, 0.001): ((0, 0.32), (0, 28)),
    (0.0, 0.01): ((0, 3.0), (0, 226)),
    (0.0, 0.1): ((0, 22), (0, 4160)),
    (0.0001, 0.0001): ((0.35, 4.8), (0.04, 15)),
    (0.001, 0.01): ((0.67, 34), (1.37, 121)),
}
FRONT, LEFT = mount((2.0, 0.0, 1.5), (-105, 0, -90)), mount((0.5, 1.0, 1.5), (-105, 0, 0))


def from_motions(method):
    """OpenCV takes poses, so it gets each motion as a pose after a first one at the origin."""
    return lambda a, b: opencv_mount(*(np.r_[[np.eye(4)], each] for each in (a, b)), method)


SOLVERS = {
    "`gauss_newton`": lambda a, b: solvers.gauss_newton(a, b).pose,
    "`kronecker`": lambda a, b: solvers.kronecker(a, b).pose,
    "`park_martin`": lambda a, b: solvers.park_martin(a, b).pose,
    **{name: from_motions(method) for name, method in OPENCV.items()},
}


def noisy_motions(count, sigma, rng):
    """A mount, and both sensors' motions of about a radian and a metre about every axis."""
    truth = se3.exp(0.6 * rng.normal(size=6))
    a = se3.exp(0.8 * rng.normal(size=(count, 6)))
    b = se3.inverse(truth) @ a @ truth
    return truth, *(each @ se3.exp(sigma * rng.normal(size=(count, 6))) for each in (a, b))


def noise_table():
    cells, iterations = {name: [] for name in SOLVERS}, []
    for sigma in NOISES:
        rng = np.random.default_rng(0)
        trials = [noisy_motions(50, sigma, rng) for _ in range(TRIALS)]
        for name, solver in SOLVERS.items():
            angle_deg, cm = np.median(
                [pose_error(solver(a, b), truth) for truth, a, b in trials], axis=0
            )
            cells[name].append(f"{angle_deg:.1f}°, {cm:.0f} cm")
        counts = [solvers.gauss_newton(a, b).iterations for _, a, b in trials]
        iterations.append(f"{np.median(counts):.0f}")
    rows = [[name, *row] for name, row in cells.items()]
    title = f"Hu et al.: median error of {TRIALS} trials against noise (simulated)"
    print_table(title, ["Noise (rad, m)", *NOISES], [*rows, ["Gauss-Newton steps", *iterations]])


def time_table():
    trials = [noisy_motions(count, NOISES[0], np.random.default_rng(0))[1:] for count in COUNTS]
    rows = [
        [name, *(f"{1000 * cpu_seconds(solver, *pair, repeats=3):.1f}" for pair in trials)]
        for name, solver in SOLVERS.items()
    ]
    print_table("Hu et al.: CPU milliseconds (simulated)", ["Motions", *COUNTS], rows)


def thesis_errors(sigmas, cumulative, seed):
    """The errors of the thesis's method and of ours, and whether ours flagged anything."""
    voyage = Voyage(176 / 6, turn_rate_deg_s=15.0, roll_deg=0.5, pitch_deg=0.5, seed=seed)
    # Noise on a matrix's nine entries turns it by 1/√2 of that about each axis.
    sigma_deg, sigma_m = np.degrees(sigmas[0] / np.sqrt(2)), sigmas[1]
    camera = SimulatedSensor("front", FRONT, 6.0, noise_m=sigma_m, noise_deg=sigma_deg)
    if cumulative:
        camera = replace(camera, noise_m=0.0, noise_deg=0.0, drift_m=sigma_m, drift_deg=sigma_deg)
    rng, times = np.random.default_rng(seed), np.arange(176) / 6
    front = camera.trajectory(voyage, rng, times)
    left = replace(camera, name="left", pose=LEFT).trajectory(voyage, rng, times)
    truth = se3.inverse(FRONT) @ LEFT
    theirs = pose_error(solvers.kronecker(front.poses, left.poses).pose, truth)
    try:
        ours = calibrate_sensor(front, left, Options(time_offset_s=0.0)).calibration
    except InputError:
        return [*theirs, np.inf, np.inf, True]
    return [*theirs, *pose_error(ours.pose, truth), bool(ours.undetermined)]


def thesis_table(cumulative):
    rows = []
    for sigmas, published in THESIS.items():
        results = np.array([thesis_errors(sigmas, cumulative, seed) for seed in SEEDS])
        pairs = published[cumulative], *np.median(results[:, :4], axis=0).reshape(2, 2)
        cells = (f"{angle_deg:.2f}°, {cm:.1f} cm" for angle_deg, cm in pairs)
        rows.append([*sigmas, *cells, f"{results[:, 4].sum():.0f}"])
    header = ["σ R", "σ t (m)", "Published", "Their method here", "Ours", "Flagged undetermined"]
    kind = "cumulative" if cumulative else "additive"
    title = f"Sæthern and Heiman: {kind} noise, median of {len(SEEDS)} seeds (simulated)"
    print_table(title, header, rows)


def main():
    noise_table()
    time_table()
    thesis_table(cumulative=False)
    thesis_table(cumulative=True)


if __name__ == "__main__":
    main()
