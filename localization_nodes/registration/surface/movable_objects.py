"""Free-standing objects, which may have moved: people, chairs, boxes."""

import numpy as np

from localization_nodes.arrays import Array
from localization_nodes.compiled import compiled
from localization_nodes.planes.segments import Segments
from localization_nodes.registration.surface.surfels import Intrinsics, Noise, depth_deviation

# A person is narrower and shorter than this, in metres.
_MAX_WIDTH, _MAX_LENGTH = 0.9, 2.4
_MAX_DEPTH_SLOPE = 6.0
_MAX_CONTACT_SHARE = 0.25  # Of an outline. A door frame touches its wall along half of it.


def movable_cells(
    depth: Array, labels: Array, segments: Segments, intrinsics: Intrinsics, noise: Noise
) -> Array:
    """A mask of the small connected components whose outline barely touches a large plane."""
    lengths, widths = np.sqrt(12.0 * segments.spreads.T)
    is_large = np.append(False, (widths > _MAX_WIDTH) | (lengths > _MAX_LENGTH))
    return _flood_fill(depth, is_large[labels], intrinsics, noise)


@compiled
def _flood_fill(depth: Array, is_static: Array, intrinsics: Intrinsics, noise: Noise) -> Array:
    fx, fy, cx, cy, width, height = intrinsics
    movable, visited = np.zeros((height, width), np.bool_), is_static.copy()
    component = np.empty(height * width, np.int64)
    for seed in range(height * width):
        if visited[seed // width, seed % width] or not depth[seed // width, seed % width] > 0.0:
            continue
        visited[seed // width, seed % width], component[0] = True, seed
        size, done, free, contact = 1, 0, 0, 0
        sum_x = sum_y = sum_z = squares = 0.0
        while done < size:
            row, column = divmod(component[done], width)
            z, done = float(depth[row, column]), done + 1
            x, y = (column - cx) / fx * z, (row - cy) / fy * z
            sum_x, sum_y, sum_z = sum_x + x, sum_y + y, sum_z + z
            squares += x * x + y * y + z * z
            jump = _MAX_DEPTH_SLOPE * z / fx + 2.0 * depth_deviation(noise, z)
            for r, c in (
                (row - 1, column),
                (row + 1, column),
                (row, column - 1),
                (row, column + 1),
            ):
                if not (0 <= r < height and 0 <= c < width):
                    continue
                if not 0.0 < depth[r, c] < z + jump:
                    free += 1
                elif depth[r, c] > z - jump and is_static[r, c]:
                    contact += 1
                elif depth[r, c] > z - jump and not visited[r, c]:
                    visited[r, c], component[size] = True, r * width + c
                    size += 1
        spread = (squares - (sum_x * sum_x + sum_y * sum_y + sum_z * sum_z) / size) / size
        if 12.0 * spread < _MAX_WIDTH**2 + _MAX_LENGTH**2 and contact < _MAX_CONTACT_SHARE * (
            contact + free
        ):
            for k in range(size):
                movable[component[k] // width, component[k] % width] = True
    return movable
