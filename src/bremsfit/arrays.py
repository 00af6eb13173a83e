"""Names for the array types that the package passes around."""

from typing import TypeAlias

import numpy as np
from numpy.typing import NDArray

Floats: TypeAlias = NDArray[np.float64]
Integers: TypeAlias = NDArray[np.int64]
Flags: TypeAlias = NDArray[np.bool_]
Complex: TypeAlias = NDArray[np.complex128]
# A table: its columns by their headings.
Columns: TypeAlias = dict[str, Floats]
