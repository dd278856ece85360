"""Names for the types of NumPy arrays."""

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Ints = NDArray[np.int64]
Counts = NDArray[np.int32]  # of rows within a group, which has fewer than 2**31
Words = NDArray[np.uint64]  # hashes, or sets with a bit for each row
Flags = NDArray[np.bool_]
