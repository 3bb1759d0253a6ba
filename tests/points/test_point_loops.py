"""The compiled neighbour search and vote, against SciPy and plain NumPy."""

import numpy as np
import pytest
from scipy.spatial import cKDTree

from sg_normals.points.neighbours import nearest_in_order, nearest_sets
from sg_normals.points.tree import build
from sg_normals.points.votes import TENSOR, add_votes, vote
from sg_normals.points.weighting import shipped

KINDS = ["random", "grid", "clumps", "sheet far away"]


def tree_of(kind):
    random = np.random.default_rng(0)
    points = {
        "random": random.random((1500, 3)),
        "grid": np.indices((11, 11, 11)).reshape(3, -1).T.astype(float),
        "clumps": random.standard_cauchy((1500, 3)) ** 3,
        "sheet far away": random.random((1500, 3)) * (1, 1, 0.001) + 4e6,
    }[kind]
    tree, source, _ = build(np.ascontiguousarray(points))
    assert sorted(source) == list(range(len(points)))
    return tree


def distances(tree, table):
    points = tree.points.T
    return np.linalg.norm(points[table] - points[:, None], axis=2), cKDTree(points).query(points, table.shape[1])[0]


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("count", [4, 30, 200])
def test_neighbours_are_exact(kind, count):
    tree = tree_of(kind)
    table = np.empty((tree.points.shape[1], count), np.int32)
    nearest_sets(*tree, np.arange(len(table)), table)
    found, truth = distances(tree, table)
    assert np.allclose(np.sort(found), truth, rtol=1e-12, atol=0)


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("count", [3, 14, 28])
def test_neighbours_in_order_are_exact_to_four_digits(kind, count):
    tree = tree_of(kind)
    table = np.empty((tree.points.shape[1], count), np.int32)
    nearest_in_order(*tree, 0, table[:701])
    nearest_in_order(*tree, 701, table[701:])
    assert np.allclose(*distances(tree, table), rtol=1e-4, atol=0)
    assert (np.diff(np.sort(table)) > 0).all()


def plain_votes(points, order, noise, weighting):
    """One patch's (K, 3, 3) votes."""
    count, centred = len(points), points - points.mean(0)
    _, singular, axes = np.linalg.svd(centred, full_matrices=False)
    radius = np.sqrt(2 * (singular[:2] ** 2).sum() / count)
    x, y, z = axes @ centred.T / radius
    powers = [(degree - j, j) for degree in range(order + 1) for j in range(degree + 1)]
    design = np.stack([x**i * y**j for i, j in powers], axis=1)
    coefficients = np.linalg.lstsq(design, z, rcond=None)[0]
    slope_x = sum(c * i * x ** max(i - 1, 0) * y**j for c, (i, j) in zip(coefficients, powers, strict=True))
    slope_y = sum(c * j * x**i * y ** max(j - 1, 0) for c, (i, j) in zip(coefficients, powers, strict=True))
    off, freedom, own = z - design @ coefficients, count - len(powers), noise / radius**2
    residual = off @ off / freedom
    explained = (weighting.explained + weighting.chance / np.sqrt(count)) * own
    misfit = max(residual - explained, 0) + weighting.bias * residual
    error = (own / freedom + misfit) / y.var() + weighting.elongation * (x.var() / y.var() - 1) ** 2
    scatter = residual + weighting.scatter * own
    weights = scatter / (scatter + off**2) / (1 + weighting.fade * (x**2 + y**2)) ** 2 / error
    normals = np.c_[-slope_x, -slope_y, np.ones(count)] @ axes
    normals /= np.linalg.norm(normals, axis=1, keepdims=True)
    return weights[:, None, None] * normals[:, :, None] * normals[:, None]


@pytest.mark.parametrize("orders", [(1, 2), (2, 3)])
def test_votes_match_plain_least_squares(orders):
    random = np.random.default_rng(1)
    x, y = random.random((2, 203))
    tree = build(np.c_[x, np.sin(3 * x) * y + random.normal(0, 0.003, 203), y])[0]
    points, counts, shares = tree.points.T, np.array([12, 25]), np.array([1, 0.3])
    members = cKDTree(points).query(points, 25)[1].astype(np.int32)
    noise, weighting = np.full(203, 1e-5), shipped().weighting._replace(curvature_evidence=0.0)
    tensors, shapes = np.zeros((203, TENSOR), np.float32), np.empty((203, 2, 3), np.float32)
    others = vote(tree.points, members, 50, 150, counts, np.array(orders), shares, noise, weighting, tensors, shapes)
    add_votes(tensors, *others)
    truth = np.zeros((203, 3, 3))
    for row in members:
        for count, order, share in zip(counts, orders, shares, strict=True):
            truth[row[:count]] += share * plain_votes(points[row[:count]], order, 1e-5, weighting)
    columns = truth[:, [0, 1, 2, 0, 1, 2], [0, 1, 2, 1, 2, 0]]
    assert (np.abs(tensors[:, :6] - columns).max(1) < 1e-4 * columns[:, :3].sum(1)).all()
