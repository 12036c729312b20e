"""Where each sensor sits, and how its clock runs, from motion alone."""

from ship_deck_estimation import forwards

forwards.install()
