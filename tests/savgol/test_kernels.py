import numpy as np
import pytest
import scipy
from surfaces import blobs, disc

import sg_normals as sg
from sg_normals.savgol.stencil import Stencil


def test_square_kernel_is_the_published_one():
    operators = sg.derivative_operators(np.ones((3, 3), bool), order=2, size=3)
    assert np.allclose(operators.du.toarray()[4], np.tile([-1, 0, 1], 3) / 6)
    assert np.allclose(operators.smooth.toarray()[4], np.array([-1, 2, -1, 2, 5, 2, -1, 2, -1]) / 9)


@pytest.mark.parametrize("seed", range(6))
def test_rows_equal_a_pseudoinverse_on_the_nearest_island_pixels(seed):
    mask, (order, size) = blobs(seed), [(2, 3), (3, 5), (4, 7)][seed // 2]
    operators, (v, u) = sg.derivative_operators(mask, order=order, size=size), np.nonzero(mask)
    island = scipy.ndimage.label(mask, np.ones((3, 3)))[0][mask]
    actual, compared = np.array([each.toarray() for each in (operators.smooth, operators.du, operators.dv)]), 0
    assert not actual[:, island[:, None] != island].any()
    for pixel in range(len(v)):
        du, dv = u - u[pixel], v - v[pixel]
        chosen = np.flatnonzero(np.maximum(abs(du), abs(dv)) <= size // 2)
        if len(chosen) < size**2:
            same = np.flatnonzero(island == island[pixel])
            chosen = same[np.argsort((du**2 + dv**2)[same], kind="stable")[: size**2]]
        design = np.array([du[chosen] ** (d - j) * dv[chosen] ** j for d in range(order + 1) for j in range(d + 1)]).T
        if np.linalg.matrix_rank(design) == design.shape[1]:
            assert np.allclose(actual[:, pixel, chosen], np.linalg.pinv(design)[:3], atol=1e-6)
            compared += 1
    assert compared > 100


@pytest.mark.parametrize("seed", range(12))
def test_every_row_reproduces_a_plane_as_far_as_its_island_shows_it(seed):
    mask = blobs(seed)
    operators, (v, u) = sg.derivative_operators(mask), np.nonzero(mask)
    z = 2.0 * u - 3 * v + 7
    gradient = np.c_[operators.du @ z, operators.dv @ z]
    assert np.allclose(operators.smooth @ z, z)
    # On a line or a speck the gradient is the true one's projection.
    assert np.allclose(np.sum(gradient * (gradient - [2, -3]), axis=1), 0, atol=1e-6)
    assert np.allclose(gradient[scipy.ndimage.binary_opening(mask, np.ones((2, 2)))[mask]], [2, -3])


@pytest.mark.parametrize("rows", [1, 2, 3])
def test_thin_strip_keeps_its_order_along_itself(rows):
    u = np.tile(np.arange(40.0), rows)
    assert np.allclose(sg.derivative_operators(np.ones((rows, 40))).du @ u**3, 3 * u**2)


@pytest.mark.parametrize("mask", [disc(), blobs(0), blobs(2), np.eye(30, dtype=bool), np.ones((300, 90), bool)])
def test_stencil_equals_the_matrices(mask):
    operators, stencil = sg.derivative_operators(mask), Stencil(mask, 3, 5)
    matrices, fields = (operators.smooth, operators.du, operators.dv), np.random.default_rng(0).random((3, mask.sum()))
    assert np.allclose(stencil.apply(fields[0]), [matrix @ fields[0] for matrix in matrices])

    def weigh(values, parts, coefficients):
        for part, gain in zip(parts, coefficients[1:], strict=True):
            part *= gain

    rows = [operators.smooth - scipy.sparse.identity(mask.sum()), operators.du, operators.dv]
    expected = sum(each.T @ (gain * (each @ fields[0])) for each, gain in zip(rows, fields, strict=True))
    assert np.allclose(stencil.normal_product(fields[0], weigh, stencil.arrange(list(fields))), expected, atol=1e-4)


@pytest.mark.parametrize(
    ("mask", "options", "words"),
    [
        (np.zeros((4, 4)), {}, "mask is empty"),
        (np.ones(4), {}, "shape"),
        (disc(), {"size": 4}, "odd"),
        (disc(), {"order": 5}, "lower order"),
        (disc(), {"order": 2.5}, "whole number"),
    ],
)
def test_bad_arguments(mask, options, words):
    with pytest.raises(sg.InputError, match=words):
        sg.derivative_operators(mask, **options)
