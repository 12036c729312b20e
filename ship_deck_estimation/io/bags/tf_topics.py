"""The frame tree that a bag recorded."""

from itertools import islice

from ship_deck_estimation.io.bags.reader import Bag
from ship_deck_estimation.io.messages.frames import FrameTree


def read_frame_tree(bag: Bag, fixed_tf: bool = False) -> FrameTree:
    """The tree on `tf_static` topics and, with `fixed_tf`, what never moves on `tf`."""
    tree = FrameTree()
    topics = [name for name in bag.topics_of("TFMessage") if name.endswith("tf_static")]
    count = sum(bag.topics[name].count for name in topics)
    for record in islice(bag.messages(topics), count):  # Stop before the rest of the file is read.
        tree.add_transforms(record.message.transforms)
    if fixed_tf:
        for record in bag.messages(set(bag.topics_of("TFMessage")) - set(topics)):
            for transform in record.message.transforms:
                tree.add_while_fixed(transform)
    return tree
