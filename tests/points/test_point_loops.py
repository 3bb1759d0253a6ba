"""The compiled neighbour search and vote, against SciPy and plain NumPy."""

import numpy as np
import pytest
from scipy.spatial import cKDTree

from sg_normals.points.fit.noise import probe
from sg_normals.points.fit.votes import TENSOR, add_votes, vote
from sg_normals.points.fit.weighting import shipped
from sg_normals.points.search.neighbours import nearest_in_order, nearest_sets, two_nearest
from sg_normals.points.search.priorities import count_isolation, priorities_of
from sg_normals.points.search.tree import build
from sg_normals.points.sides.descriptors import ELEVATIONS, RINGS, convexities, describe_patches, spin_images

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
def test_neighbours_in_order_are_exact(kind, count):
    tree = tree_of(kind)
    table = np.empty((tree.points.shape[1], count), np.int32)
    nearest_in_order(*tree, 0, table[:701])
    nearest_in_order(*tree, 701, table[701:])
    assert np.allclose(*distances(tree, table), rtol=1e-12, atol=0)
    assert (np.diff(np.sort(table)) > 0).all()


@pytest.mark.parametrize("kind", KINDS)
def test_the_two_nearest_and_the_nearest_probe_are_exact(kind):
    tree = tree_of(kind)
    points = tree.points.T
    nearest, squares = np.empty((len(points), 2), np.int32), np.empty((len(points), 2))
    two_nearest(*tree, 0, 1 << tree.depth, nearest, squares)
    truth = cKDTree(points).query(points, [2, 3])[0]
    assert np.allclose(np.sqrt(squares), truth, rtol=1e-12, atol=0)
    assert np.allclose(np.linalg.norm(points[nearest] - points[:, None], axis=2), truth, rtol=1e-12, atol=0)
    probes = probe(tree, priorities_of(tree))
    found = np.linalg.norm(points[probes.centres[probes.nearest]] - points, axis=1)
    assert np.allclose(found, cKDTree(points[probes.centres]).query(points)[0], rtol=1e-12, atol=0)


@pytest.mark.parametrize("kind", ["random", "grid", "sheet far away"])
def test_one_point_in_k_is_the_first_among_its_k_nearest(kind):
    tree = build(np.ascontiguousarray(tree_of(kind).points.T + 0.3))[0]
    priorities, members = (
        priorities_of(tree).values,
        cKDTree(tree.points.T).query(tree.points.T, 12)[1].astype(np.int32),
    )
    counts = np.empty(len(members), np.uint8)
    count_isolation(priorities, members, counts)
    assert np.array_equal(counts, np.cumprod(priorities[members] >= priorities[:, None], axis=1).sum(axis=1))
    assert all(abs(np.mean(counts >= k) * k - 1) < 0.2 for k in (3, 6, 12))


def test_descriptors_match_plain_sums():
    random = np.random.default_rng(0)
    points, normals = random.normal(size=(2, 300, 3)).astype("f4")
    normals /= np.linalg.norm(normals, axis=1, keepdims=True)
    offsets = points[None] - points[:20, None]
    lengths, rises = np.linalg.norm(offsets, axis=2), np.einsum("vnk,vk->vn", offsets, normals[:20])
    cosines = normals[:20] @ normals.T
    rings = np.digitize(lengths, 2.0 ** np.arange(-4, 1))
    elevations = 3 + np.sign(rises) * np.digitize(np.abs(rises) / (lengths + 1e-30), [0.08, 0.35, 0.75])
    bins = ((rings * ELEVATIONS + elevations) * 2 + (np.abs(cosines) > 0.8)).astype(int)
    counts = np.zeros((20, RINGS * ELEVATIONS * 2), "f4")
    spin_images(np.vstack([points.T, normals.T]).copy(), points[:20], normals[:20], counts)
    assert np.array_equal(counts, [np.bincount(row, minlength=counts.shape[1]) for row in bins])

    found = np.empty((20, 7))
    describe_patches(
        points.T.astype(float, order="C"), normals, np.arange(20), np.tile(np.arange(300, dtype="i4"), (20, 1)), found
    )
    radii, centred = np.sqrt(np.mean(lengths**2, axis=1)), rises - rises.mean(axis=1, keepdims=True)
    aside = np.linalg.norm(offsets.mean(axis=1) - rises.mean(axis=1)[:, None] * normals[:20], axis=1)
    divergence = np.mean(cosines * np.sum(normals * offsets, axis=2), axis=1)
    lengths_in_radii = [
        rises.mean(axis=1),
        np.mean(centred**3, axis=1) / radii**2,
        divergence,
        centred.std(axis=1),
        aside,
    ]
    expected = [*(each / radii for each in lengths_in_radii), np.abs(cosines).mean(axis=1), radii]
    assert np.allclose(found, np.column_stack(expected), atol=1e-5)


def test_convexities_match_plain_sums():
    random = np.random.default_rng(0)
    points, normals = random.normal(size=(2, 300, 3))
    normals /= np.linalg.norm(normals, axis=1, keepdims=True)
    members = random.integers(300, size=(20, 12), dtype="i4")
    own = normals[7:27, None]
    offsets = points[members] - points[7:27, None]
    in_plane = offsets - own * np.sum(own * offsets, axis=2, keepdims=True)
    cosines = np.sum(own * normals[members], axis=2)
    tilts = np.mean(cosines * np.sum(normals[members] * in_plane, axis=2), axis=1)
    radii = np.sqrt(np.mean(np.sum(offsets**2, axis=2), axis=1))
    found = convexities(points.T.copy(), normals.astype("f4"), 7, members)
    assert np.allclose(found, tilts / (2 * radii), atol=1e-6)


def plain_votes(points, order, noise, view, elongation, weighting):
    """One patch's (K, 3, 3) votes, and the larger of its own squared elongation and that of a larger patch."""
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
    elongation = max(elongation, (x.var() / y.var() - 1) ** 2)
    error = (own / freedom + misfit) / y.var() + weighting.elongation * elongation
    squareness = (axes[2] @ view[:3]) ** 4
    scatter = residual + weighting.scatter * own
    weights = (scatter / (scatter + off**2) / (1 + weighting.fade * (x**2 + y**2))) ** 2 / error
    weights *= (squareness + view[3]) / (squareness + 1)
    normals = np.c_[-slope_x, -slope_y, np.ones(count)] @ axes
    normals /= np.linalg.norm(normals, axis=1, keepdims=True)
    return weights[:, None, None] * normals[:, :, None] * normals[:, None], elongation


@pytest.mark.parametrize("orders", [(1, 2), (2, 3)])
def test_votes_match_plain_least_squares(orders):
    random = np.random.default_rng(1)
    x, y = random.random((2, 203))
    tree = build(np.c_[x, np.sin(3 * x) * y + random.normal(0, 0.003, 203), y])[0]
    points, counts, shares = tree.points.T, np.array([12, 25]), np.array([1, 0.3])
    members = cKDTree(points).query(points, 25)[1].astype(np.int32)
    noise, weighting = np.full(203, 1e-5), shipped().weighting._replace(curvature_evidence=0.0)
    tensors, shapes = np.zeros((203, TENSOR), np.float32), np.empty((203, 2, 3), np.float32)
    views = np.c_[random.normal(size=(203, 3)), random.random(203)]
    patches = counts, np.array(orders), shares
    others = vote(tree.points, members, 50, 150, *patches, noise, views, weighting, tensors, shapes)
    add_votes(tensors, *others)
    truth = np.zeros((203, 3, 3))
    for row, view in zip(members, views, strict=True):
        elongation = 0
        for count, order, share in reversed(list(zip(*patches, strict=True))):
            votes, elongation = plain_votes(points[row[:count]], order, 1e-5, view, elongation, weighting)
            truth[row[:count]] += share * votes
    columns = truth[:, [0, 1, 2, 0, 1, 2], [0, 1, 2, 1, 2, 0]]
    assert (np.abs(tensors[:, :6] - columns).max(1) < 1e-4 * columns[:, :3].sum(1)).all()
