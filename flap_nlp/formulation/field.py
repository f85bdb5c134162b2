"""A distance field, read by trilinear interpolation or as a cubic spline.

The grid never enters an expression. `locate` names a cell, the caller fetches its eight corners, and `interpolate`
takes those as data. So an evaluation costs the same on any grid.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import casadi as ca
import numpy as np

from flap_nlp.formulation.smooth import greater, hinge, lesser
from flap_nlp.trajectory import Array

CORNERS = np.array(list(np.ndindex(2, 2, 2)))  # from a cell to its corners, z fastest
EDGE_SLOPE = 5.0  # the field is at most this many times the signed distance to the grid's nearest face
_AROUND = np.arange(-1, 3)  # from a cell to the nodes that the cubic spline reads, along one axis
_BASIS = np.array([[1, -3, 3, -1], [4, 0, -6, 3], [1, 3, 3, -3], [0, 0, 0, 1]]) / 6  # their weights, in rising powers
_ROUNDING = 0.5  # voxels; the width over which the spline's cap is blended in


def locate(lattice: Any, position: ca.SX) -> ca.SX:
    """The index of the nearest cell. It is inside the grid for any position, NaN included."""
    index, last = _index(lattice, position), lattice.size - 2
    return ca.floor(ca.if_else(index > 0, lesser(index, last), 0))


def interpolate(lattice: Any, position: ca.SX, cell: ca.SX, corners: ca.SX) -> ca.SX:
    """The field at `position`. Outside the grid it is negative, and rises toward the grid."""
    index = _index(lattice, position)
    share = lesser(greater(index - cell, 0), 1)
    value = corners
    for axis in range(3):
        low, high = ca.vertsplit(value, value.numel() // 2)
        value = low + share[axis] * (high - low)
    depths = lesser(index, lattice.size - 1 - index)
    depth = lesser(lesser(depths[0], depths[1]), depths[2]) * lattice.voxel
    return lesser(value + lesser(depth, 0), EDGE_SLOPE * depth)


def read_corners(values: np.ndarray, cells: Array) -> Array:
    """The (n, 8) corners of (n, 3) cells."""
    index = cells.astype(int)[:, None] + CORNERS
    return values[index[..., 0], index[..., 1], index[..., 2]].astype(float)


def _locate_cubic(lattice: Any, position: ca.SX) -> ca.SX:
    """The outer nodes repeat beyond the grid, so from two cells out the spline is level."""
    index = _index(lattice, position)
    return ca.floor(ca.if_else(index > -2, lesser(index, lattice.size), -2))


def _interpolate_cubic(lattice: Any, position: ca.SX, cell: ca.SX, nodes: ca.SX) -> ca.SX:
    """The uniform B-spline with the nodes as its control points, under the same cap with its corners rounded."""
    index, width = _index(lattice, position), _ROUNDING * lattice.voxel
    value = nodes
    for share in ca.vertsplit(lesser(greater(index - cell, 0), 1)):
        weights = ca.DM(_BASIS) @ ca.vertcat(1, share, share**2, share**2 * share)
        value = ca.reshape(value, -1, len(_AROUND)) @ weights

    def least(one: ca.SX, other: ca.SX) -> ca.SX:
        return one - hinge(one - other + width / 2, width)

    depths = least(index * lattice.voxel, (lattice.size - 1 - index) * lattice.voxel)
    depth = least(least(depths[0], depths[1]), depths[2])
    return least(value + least(depth, 0), EDGE_SLOPE * depth)


def _read_cubic(values: np.ndarray, cells: Array) -> Array:
    index = np.clip(cells.astype(int)[..., None] + _AROUND, 0, np.array(values.shape)[:, None] - 1)
    nodes = values[index[:, 0, :, None, None], index[:, 1, None, :, None], index[:, 2, None, None, :]]
    return nodes.reshape(len(cells), len(_AROUND) ** 3).astype(float)


def _index(lattice: Any, position: ca.SX) -> ca.SX:
    return (position - lattice.origin) * (1 / lattice.voxel)


class Reading(NamedTuple):
    """One way to read a field."""

    nodes: int  # that a cell needs
    locate: Callable[[Any, ca.SX], ca.SX]
    read: Callable[[np.ndarray, Array], Array]
    interpolate: Callable[[Any, ca.SX, ca.SX, ca.SX], ca.SX]


TRILINEAR = Reading(len(CORNERS), locate, read_corners, interpolate)
CUBIC = Reading(len(_AROUND) ** 3, _locate_cubic, _read_cubic, _interpolate_cubic)  # twice differentiable everywhere
