"""The frame tree that a bag recorded."""

from ship_deck_estimation.io.bags.reader import Bag
from ship_deck_estimation.io.messages.fixed_links import FixedLinks
from ship_deck_estimation.io.messages.frames import FrameTree


def read_frame_tree(bag: Bag, fixed_tf: bool = False) -> FrameTree:
    """The tree on `tf_static` topics and, with `fixed_tf`, what never moves on `tf`."""
    tree = FrameTree()
    topics = [name for name in bag.topics_of("TFMessage") if name.endswith("tf_static")]
    remaining = sum(bag.topics[name].count for name in topics)
    for record in bag.messages(topics):
        tree.add_transforms(record.message.transforms)
        remaining -= 1
        if not remaining:
            break
    if fixed_tf:
        links = FixedLinks()
        for record in bag.messages(set(bag.topics_of("TFMessage")) - set(topics)):
            links.add(record.message.transforms)
        tree.add_fixed(links.fixed.values())
    return tree
