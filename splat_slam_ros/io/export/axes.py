"""The axes of viewers, where they are not the map's."""

import numpy as np

# glTF and SPZ have y up. A quarter turn about x takes the map's z there.
Y_UP_FROM_MAP = np.array([[1.0, 0, 0], [0, 0, 1], [0, -1, 0]])
