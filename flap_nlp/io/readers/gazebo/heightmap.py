"""A height map's image as triangles."""

from pathlib import Path

import numpy as np
from PIL import Image

from flap_nlp.errors import InputError
from flap_nlp.io.readers.contents import check_count, library_errors
from flap_nlp.io.readers.polygons import Part
from flap_nlp.text import open_binary
from flap_nlp.trajectory import Array

_FORMATS = {".png": "PNG", ".jpg": "JPEG", ".jpeg": "JPEG"}


def read_heightmap(path: Path, size: Array) -> Part:
    """Return the terrain, centred on the origin. As in Gazebo, black is at 0 and the brightest pixel at `size[2]`.

    Each pixel is a corner, and the image's top is toward +y.
    """
    if path.suffix.lower() not in _FORMATS:
        raise InputError(f"{path}: a height map must be a PNG or a JPEG; convert an elevation model to a 16-bit PNG")
    if size.min() < 0:
        raise InputError(f"{path}: is used as a height map with a negative <size>, which is not read")
    with open_binary(path) as stream, library_errors(path, "an image"):
        image = Image.open(stream, formats=list(_FORMATS.values()))
        check_count(path, 2 * (image.width - 1) * (image.height - 1), "triangles")
        heights = np.array(image if image.mode.startswith("I") else image.convert("RGBA").getchannel("R"), float)
    rows, columns = heights.shape
    if min(rows, columns) < 2:
        raise InputError(f"{path}: a height map needs at least 2 x 2 pixels")
    x, y = np.meshgrid(np.linspace(-0.5, 0.5, columns), np.linspace(0.5, -0.5, rows))
    vertices = np.column_stack([x.ravel(), y.ravel(), heights.ravel() / max(heights.max(), 1)]) * size
    upper_left = np.arange(rows * columns).reshape(rows, columns)[:-1, :-1].reshape(-1, 1, 1)
    return vertices, (upper_left + np.array([[0, columns, 1], [1, columns, columns + 1]])).reshape(-1, 3)
