"""Packaging, for pip and for colcon alike."""

from glob import glob

from setuptools import find_packages, setup

PACKAGE = "ship_deck_estimation"

setup(
    name=PACKAGE,
    version="0.1.0",
    description="Marker-free ship deck tracking, and sensor calibration from motion alone",
    license="Apache-2.0",
    python_requires=">=3.10",
    packages=find_packages(include=[f"{PACKAGE}*", "calibration_nodes*"]),
    package_data={"": ["py.typed", "templates/*", "*.xml"]},
    data_files=[
        ("share/ament_index/resource_index/packages", [f"resource/{PACKAGE}"]),
        (f"share/{PACKAGE}", ["package.xml"]),
        (f"share/{PACKAGE}/launch", glob("launch/*.launch.py")),
        (f"share/{PACKAGE}/config", glob("config/*")),
    ],
    install_requires=[
        "av>=15",
        "beautifulsoup4>=4.11",
        "click>=8.1",
        "jinja2>=3.1",
        "matplotlib>=3.6",
        "numba>=0.59",
        "numpy>=1.26",
        "opencv-python-headless>=4.6",
        "pillow>=9",
        "pymap3d>=3",
        "pynmea2>=1.18",
        "pyserial>=3.5",
        "python-dateutil>=2.8.1",
        "pyyaml>=6",
        "rosbags>=0.11.7",
        "rosbags-image>=0.10.4",
        "scipy>=1.11",
        "tqdm>=4.60",
    ],
    extras_require={
        "ros": [
            "ros-rclpy[fastrtps]",
            "ros-diagnostic-msgs",
            "ros-geometry-msgs",
            "ros-nav-msgs",
            "ros-sensor-msgs",
            "ros-shape-msgs",
            "ros-std-srvs",
            "ros-visualization-msgs",
        ],
        "test": [
            "evo",
            "hypothesis",
            "pytest",
            "pytest-xdist",
        ],
        "lint": [
            "import-linter",
            "mypy",
            "ruff",
            "types-PyYAML",
            "types-tqdm",
        ],
    },
    entry_points={
        "console_scripts": [
            f"ship-deck = {PACKAGE}.cli.main:main",
            "rig-calib = calibration_nodes.cli.main:main",
            f"vanishing_points = {PACKAGE}.cli.executables:vanishing_points",
            f"attitude_filter = {PACKAGE}.cli.executables:attitude_filter",
            f"range_filter = {PACKAGE}.cli.executables:range_filter",
            f"deck_filter = {PACKAGE}.cli.executables:deck_filter",
            f"deck_plane = {PACKAGE}.cli.executables:deck_plane",
            f"forecast = {PACKAGE}.cli.executables:forecast",
            f"mru_output = {PACKAGE}.cli.executables:mru_output",
            f"camera_stream = {PACKAGE}.cli.executables:camera_stream",
            f"composed_tracker = {PACKAGE}.cli.executables:composed",
            "calibrator = calibration_nodes.cli.executables:calibrator",
            "camera_odometry = calibration_nodes.cli.executables:camera_odometry",
        ],
    },
)
