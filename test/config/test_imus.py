import pytest

from ship_deck_estimation import track_bag

pytestmark = pytest.mark.slow


@pytest.mark.parametrize(("imus", "bow_known"), [("both", True), ("crane", False), ("deck", False)])
def test_a_recording_is_tracked_with_the_imus_that_node_imus_names(imus, bow_known, deck_recording):
    """The paper's filter needs both gyros to find the bow."""
    values = {"node.imus": imus, "attitude.gains": "fixed", "range.method": "low_pass"}
    *_, last = track_bag(deck_recording / "bag", values)
    assert last.state.usable
    assert last.attitude.bow_known == bow_known
