"""Names for the array types. Docstrings state the shapes."""

from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

Array: TypeAlias = NDArray[np.floating[Any]]
Indices: TypeAlias = NDArray[np.integer[Any]]
Mask: TypeAlias = NDArray[np.bool_]
GrayImage: TypeAlias = NDArray[np.uint8]
ColorImage: TypeAlias = NDArray[np.uint8]
"""Height x width x 3, in OpenCV's order: blue, green, red."""
