"""Every published figure, measured beside its peers."""

import sys
from pathlib import Path

sys.path.append(str(Path(__file__).parents[1] / "test" / "support"))
