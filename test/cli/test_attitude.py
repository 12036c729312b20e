import csv

import cv2
import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from ship_deck_estimation.simulation.deck import DeckSimulation
from ship_deck_estimation.simulation.scenario import preset


@pytest.fixture
def photographs(tmp_path):
    simulation = DeckSimulation(preset("calm", 1))
    rig = simulation.rig
    cv2.imwrite(str(tmp_path / "deck.png"), simulation.image(0.0))
    cv2.imwrite(str(tmp_path / "=fog.png"), np.full((480, 640), 128, np.uint8))
    (tmp_path / "broken.jpg").write_bytes(b"\xff\xd8 and no more")
    (tmp_path / "camera.yaml").write_text(
        "image_width: 640\nimage_height: 480\ndistortion_model: plumb_bob\n"
        f"camera_matrix: {{rows: 3, cols: 3, data: {rig.K.ravel().tolist()}}}\n"
        f"distortion_coefficients: {{rows: 1, cols: 5, data: {rig.distortion.tolist()}}}\n"
    )
    return simulation.truth(0.0).R_camera_deck


@pytest.mark.slow
def test_each_image_gets_a_rotation_or_a_reason(ship_deck_here, photographs, tmp_path):
    images = [tmp_path / name for name in ("deck.png", "=fog.png", "broken.jpg")]
    flags = [
        "--camera",
        tmp_path / "camera.yaml",
        "--csv",
        tmp_path / "a.csv",
        "--overlays",
        tmp_path / "seen",
    ]
    result = ship_deck_here("attitude", *images, *flags)
    assert result.stdout == (tmp_path / "a.csv").read_text()
    header, deck, fog, broken = csv.reader(result.stdout.splitlines())
    assert ",".join(header) == "image,status,qx,qy,qz,qw,sigma_deg,ms"
    assert deck[:2] == ["deck.png", "ok"]
    normal = Rotation.from_quat(np.array(deck[2:6], float)).as_matrix()[:, 2]
    assert normal @ photographs[:, 2] > np.cos(np.radians(0.3))
    assert fog[:7] == ["./=fog.png", "no straight lines", "", "", "", "", ""]
    assert broken[1] == "corrupt image"
    assert np.ptp(cv2.imread(str(tmp_path / "seen" / "deck_overlay.jpg")), axis=2).max() > 100


@pytest.mark.usefixtures("photographs")
@pytest.mark.slow
def test_an_image_of_another_size_is_refused(ship_deck_here, tmp_path):
    cv2.imwrite(str(tmp_path / "small.png"), np.zeros((240, 320), np.uint8))
    result = ship_deck_here(
        "attitude", tmp_path / "small.png", "--camera", tmp_path / "camera.yaml"
    )
    assert (result.returncode, result.stderr.count("\n")) == (1, 1)
    assert "small.png: The image is 320x240" in result.stderr
