"""The default method and the published one, each against a direct solve."""

import numpy as np
import pytest
import scipy.ndimage
import scipy.sparse as sparse
from scipy.sparse.linalg import spsolve
from surfaces import CAMERA, disc, noisy, normals_of, photographs, rays, rmse, waves

import sg_normals as sg
from sg_normals.integration.solvers.multigrid import _block_numbers
from sg_normals.integration.steps import image_steps
from sg_normals.integration.tilts import tilts_from_normals
from sg_normals.scenes import unit

V, U = np.indices(disc().shape)
MASKS = {
    "disc": disc(),
    "pinholes": disc() & (np.random.default_rng(0).random(U.shape) > 0.1),
    "slits": disc() & ((U % 9 > 0) | (abs(V - 32) < 3)),
    "islands": disc() & (U % 8 > 0) & (V % 8 > 0),
    "rectangle": np.ones(U.shape, bool),
}
NORMALS = unit(noisy(waves()[1], 0.1))
HALF = sg.Orthographic(0.5)


def published_rows(mask, camera, smoothness):
    du, dv, smooth = sg.derivative_operators(mask)
    n, count = NORMALS[mask], mask.sum()
    smoothing = smoothness * (smooth - sparse.identity(count))
    if camera is HALF:
        nz = sparse.diags(n[:, 2])
        return sparse.vstack([nz @ du, nz @ dv, smoothing]), np.r_[-n[:, 0] / 2, -n[:, 1] / 2, np.zeros(count)]
    c = sparse.diags(np.sum(n * rays(camera, mask.shape)[mask], axis=1))
    rows = [c @ du + sparse.diags(n[:, 0] / camera.fx), c @ dv + sparse.diags(n[:, 1] / camera.fy), smoothing]
    return sparse.vstack(rows), np.zeros(3 * count)


def solved_with_means(rows, target, mask, mean_depth):
    islands, count = scipy.ndimage.label(mask, np.ones((3, 3)))[0][mask] - 1, mask.sum()
    mean = sparse.csr_matrix((1 / np.bincount(islands)[islands], (islands, range(count))))
    bordered = sparse.bmat([[rows.T @ rows, mean.T], [mean, None]], "csc")
    return spsolve(bordered, np.r_[rows.T @ target, np.full(mean.shape[0], mean_depth)])[:count]


@pytest.mark.parametrize(
    ("kind", "smoothness"),
    [(kind, each) for kind in MASKS for each in (None, 1.5, 50)] + [("disc", 0), ("rectangle", 0)],
)
@pytest.mark.parametrize("camera", [HALF, CAMERA], ids=["parallel", "perspective"])
def test_savgol_equals_a_direct_solve_of_the_published_system(camera, kind, smoothness):
    mask = MASKS[kind]
    rows, target = published_rows(mask, camera, 0.1 if smoothness is None else smoothness)
    expected = solved_with_means(rows, target, mask, float(camera is CAMERA))
    actual = sg.integrate_normals(NORMALS, camera, mask=mask, method="savgol", smoothness=smoothness)
    assert np.abs(actual.depth[mask] - expected).max() < (1e-4 if camera is CAMERA else 5e-3)


@pytest.mark.parametrize("camera", [HALF, CAMERA], ids=["parallel", "perspective"])
def test_savgol_with_a_prior_equals_a_direct_solve(camera):
    mask, prior = disc(), np.where((U + V) % 7, np.nan, 3 + U / 100)
    rows, target = published_rows(mask, camera, 0.1)
    weights = 0.2 * np.isfinite(prior[mask])
    expected = spsolve(
        (rows.T @ rows + sparse.diags(weights**2)).tocsc(), rows.T @ target + weights**2 * np.nan_to_num(prior[mask])
    )
    actual = sg.integrate_normals(NORMALS, camera, mask=mask, method="savgol", prior=prior, prior_weight=0.2)
    assert np.abs(actual.depth[mask] - expected).max() < (3e-4 if camera is CAMERA else 5e-3)


@pytest.mark.parametrize("kind", ["disc", "slits", "islands"])
def test_the_default_equals_a_direct_solve_of_its_steps(kind):
    mask = MASKS[kind]
    tilts = tilts_from_normals(NORMALS, sg.Orthographic(), mask)[0]
    index, identity, rows, target = (
        np.cumsum(mask).reshape(mask.shape) - 1,
        sparse.identity(mask.sum(), format="csr"),
        [],
        [],
    )
    for steps, first, second in zip(
        image_steps(tilts), (np.s_[:, :-1], np.s_[:-1]), (np.s_[:, 1:], np.s_[1:]), strict=True
    ):
        both = mask[first] & mask[second]
        weights = np.sqrt((NORMALS[first][both, 2] ** 2 + NORMALS[second][both, 2] ** 2) / 2 + 1e-3)
        rows.append(sparse.diags(weights) @ (identity[index[second][both]] - identity[index[first][both]]))
        target.append(weights * steps[first][both])
    expected = solved_with_means(sparse.vstack(rows), np.concatenate(target), mask, 0.0)
    assert np.abs(sg.integrate_normals(NORMALS, mask=mask).depth[mask] - expected).max() < 0.02


@pytest.mark.parametrize("kind", ["disc", "rectangle"])
@pytest.mark.parametrize("options", [{}, {"smoothness": 3}, {"prior": np.where((U == 40) & (V == 30), 0.0, np.nan)}])
def test_the_default_is_exact_on_a_cubic(kind, options):
    v, u = (V - 30) / 30, (U - 40) / 30
    truth, normals = 4 * u**3 - 3 * u * v**2 + 5 * v**2, normals_of((12 * u**2 - 3 * v**2) / 30, (10 - 6 * u) * v / 30)
    assert rmse(sg.integrate_normals(normals, mask=MASKS[kind], **options).depth, truth) < 1e-3


def test_an_order_or_a_size_selects_the_published_method(cli):
    expected = sg.integrate_normals(NORMALS, mask=disc(), method="savgol").depth
    for options in ({"order": 3}, {"size": 5}):
        assert np.array_equal(sg.integrate_normals(NORMALS, mask=disc(), **options).depth, expected, equal_nan=True)
    with pytest.raises(sg.InputError, match="tileable"):
        sg.integrate_normals(NORMALS, method="savgol", tileable=True)
    sg.write_normal_map("in/n.npy", np.where(disc()[..., None], NORMALS, np.nan))
    for flags, is_published in (("", False), ("--order 3", True), ("", False), ("--method savgol", True)):
        assert cli(f"integrate in -o out --format npy {flags}")[0] == 0
        assert (np.nanmax(np.abs(np.load("out/n.npy") + expected)) < 1e-3) == is_published


def plate_with_a_boss():
    v, u = np.indices((160, 160)) - 79.5
    radius = np.hypot(u - 5, v + 3)
    slope, mask = np.where((radius > 24) & (radius < 27), 1.0, 0), np.hypot(u, v) < 72
    level = scipy.ndimage.binary_erosion(mask, iterations=2) & (np.abs(radius - 25.5) > 5)
    return normals_of(slope * (u - 5) / radius, slope * (v + 3) / radius), mask, level, np.clip(radius, 24, 27)


@pytest.mark.parametrize("path", ["plain", "prior", "photometric"])
def test_creases_do_not_ripple(path):
    normals, mask, level, truth = plate_with_a_boss()
    if path == "photometric":
        depth = sg.photometric_stereo(*photographs(normals)[:2], mask=mask).depth
    else:
        prior = truth + np.random.default_rng(0).normal(0, 1, mask.shape) if path == "prior" else None
        depth = sg.integrate_normals(normals, mask=mask, prior=prior).depth
    assert np.percentile(np.abs(np.diff(depth, 2, axis=1))[level[:, 1:-1]], 99) < 0.01


def test_pixels_that_touch_at_a_corner_are_joined():
    mask = ((U < 40) == (V < 30)) & (U > 3)
    depth = sg.integrate_normals(normals_of(0.5 + 0 * U, -0.2 + 0 * U), mask=mask).depth
    assert rmse(depth, 0.5 * U - 0.2 * V) < 1e-3
    assert np.array_equal(np.isfinite(depth), mask)


def test_blocks_keep_their_own_numbers_on_a_side_beyond_sixteen_bits():
    v, u = np.indices((3, 70_000), np.int32).reshape(2, -1)
    for places in ((v, u), (u, v)):
        assert len(np.unique(_block_numbers(*places, None))) == len(v)


@pytest.mark.parametrize("is_masked", [False, True])
def test_the_default_stays_exact_where_a_smooth_slope_changes_quickly(is_masked):
    v, u = np.mgrid[-16:17, -16:17]
    depth = 0.1 * u * u - 0.15 * v * v + 0.001 * u**3
    normals = np.dstack([0.2 * u + 0.003 * u * u, -0.3 * v, -np.ones_like(depth)])
    found = sg.integrate_normals(normals, mask=np.hypot(u, v) < 16 if is_masked else None).depth
    assert np.nanstd(found - depth) < 5e-4
