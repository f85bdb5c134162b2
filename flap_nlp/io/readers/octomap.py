"""OctoMap's binary tree (.bt): the centres of its occupied voxels."""

import math
from pathlib import Path

import numba
import numpy as np
from numpy.typing import NDArray

from flap_nlp.errors import InputError
from flap_nlp.io.readers.contents import METRES, Contents, Declared, check_count, quoted
from flap_nlp.io.readers.records import read_header, whole_number
from flap_nlp.text import open_binary

_DEPTH = 16
_OCCUPIED, _INNER = 2, 3  # a child's two bits; 0 is unknown and 1 is free


def declared_in_octomap(path: Path) -> Declared:
    return Declared(METRES, "z")


def read_octomap(path: Path) -> Contents:
    """A leaf that is larger than one voxel gives every voxel in it."""
    header = read_header(path, "an OctoMap .bt file", "data")
    if [word.lower() for word in header.lines[0][:4]] != ["#", "octomap", "octree", "binary"]:
        raise InputError(f"{path}: is not a binary OctoMap; OctoMap's convert_octree makes a .bt from an .ot")
    keys = {words[0]: " ".join(words[1:]) for words in header.lines if words}
    claimed = whole_number(path, keys.get("size", ""), "size")
    try:
        cell = float(keys.get("res", ""))
    except ValueError:
        cell = math.nan
    if not 0 < cell < 1e6:
        raise InputError(f"{path}: the header's res must be a positive length, not {quoted(keys.get('res', ''))}")
    if claimed == 0:
        return Contents("OctoMap", np.empty((0, 3)), cell=cell).declaring(declared_in_octomap(path))
    with open_binary(path) as stream:
        stream.seek(header.end)
        data = stream.read()
    words = np.frombuffer(data, "<u2", len(data) // 2)
    nodes, voxels = _walk(words, np.empty((0, 3)))
    if nodes != claimed:
        raise InputError(f"{path}: is cut short or damaged: it does not hold the {claimed:,} nodes that it claims")
    check_count(path, voxels)
    points = np.empty((voxels, 3))
    _walk(words, points)
    points *= cell
    return Contents("OctoMap", points, cell=cell).declaring(declared_in_octomap(path))


@numba.njit(cache=True)
def _walk(words: NDArray[np.uint16], centres: NDArray[np.float64]) -> tuple[int, int]:
    """Count the nodes (-1 in a broken tree) and occupied voxels, and fill `centres`, in voxels, if it has room.

    The file lists the inner nodes depth first, each as two bits for each of its eight children.
    """
    stack = np.empty((8 * _DEPTH, 4), np.int64)  # lowest corner and width
    stack[0, :3], stack[0, 3] = -(1 << (_DEPTH - 1)), 1 << _DEPTH
    waiting, nodes, voxels = 1, 1, 0
    for word in words:
        waiting -= 1
        x0, y0, z0, half = stack[waiting, 0], stack[waiting, 1], stack[waiting, 2], stack[waiting, 3] // 2
        for child in range(7, -1, -1):
            state = (word >> (2 * child)) & 3
            x, y, z = x0 + half * (child & 1), y0 + half * (child >> 1 & 1), z0 + half * (child >> 2)
            nodes += state != 0
            if state == _INNER:
                if half == 1:
                    return -1, 0
                stack[waiting, 0], stack[waiting, 1], stack[waiting, 2], stack[waiting, 3] = x, y, z, half
                waiting += 1
            elif state == _OCCUPIED:
                for index in range(half**3 if len(centres) else 0):
                    centres[voxels + index, 0] = x + index // (half * half) + 0.5
                    centres[voxels + index, 1] = y + index // half % half + 0.5
                    centres[voxels + index, 2] = z + index % half + 0.5
                voxels += half**3
        if waiting == 0:
            return nodes, voxels
    return -1, 0
