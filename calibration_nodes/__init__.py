"""Where each sensor sits, and how its clock runs, from motion alone."""
