"""The plane that fits some cells best, from the sums of their coordinates."""

import math

from flap_nlp.jit import leaf

# The count, then the sums of x, y and z, then those of xx, xy, xz, yy, yz and zz.
Moments = tuple[float, float, float, float, float, float, float, float, float, float]
NO_CELLS: Moments = (0.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0)


@leaf
def with_cell(moments: Moments, x: float, y: float, z: float) -> Moments:
    n, sx, sy, sz, xx, xy, xz, yy, yz, zz = moments
    return n + 1, sx + x, sy + y, sz + z, xx + x * x, xy + x * y, xz + x * z, yy + y * y, yz + y * z, zz + z * z


@leaf
def fitted_plane(moments: Moments) -> tuple[tuple[float, float, float], float, float, float]:
    """Return the unit normal, the variance along it, and about the product and the sum of the other two variances."""
    n, sx, sy, sz, xx, xy, xz, yy, yz, zz = moments
    xx, xy, xz = (xx - sx * sx / n) / n, (xy - sx * sy / n) / n, (xz - sx * sz / n) / n
    yy, yz, zz = (yy - sy * sy / n) / n, (yz - sy * sz / n) / n, (zz - sz * sz / n) / n
    # The covariance's adjugate has the normal for its greatest eigenvector, and so nearly for its greatest column.
    a, b, c = yy * zz - yz * yz, xx * zz - xz * xz, xx * yy - xy * xy
    d, e, f = xz * yz - xy * zz, xy * yz - xz * yy, xy * xz - xx * yz
    x, y, z = (a, d, e) if a >= max(b, c) else (d, b, f) if b >= c else (e, f, c)
    x, y, z = a * x + d * y + e * z, d * x + b * y + f * z, e * x + f * y + c * z
    size = math.sqrt(x * x + y * y + z * z) + 1e-30
    x, y, z = x / size, y / size, z / size
    across = xx * x * x + yy * y * y + zz * z * z + 2 * (xy * x * y + xz * x * z + yz * y * z)
    return (x, y, z), across, a + b + c, xx + yy + zz
