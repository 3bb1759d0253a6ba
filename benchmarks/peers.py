"""What users have today, called through Open3D or written from the textbook formulas."""

import numpy as np
import open3d as o3d
import scipy.ndimage
import scipy.sparse as sparse
from scipy.sparse.linalg import splu

import sg_normals as sg
from sg_normals.geometry.cameras import normals_from_slopes
from sg_normals.support.validation import Array

SMOOTHED_CENTRAL = np.array([[-1, 0, 1], [-4, 0, 4], [-1, 0, 1]]) / 12


def open3d_cloud_normals(points: Array, k: int, *, orient: bool = False) -> Array:
    cloud = o3d.geometry.PointCloud(o3d.utility.Vector3dVector(points))
    cloud.estimate_normals(o3d.geometry.KDTreeSearchParamKNN(k))
    if orient:
        cloud.orient_normals_consistent_tangent_plane(15)
    return np.asarray(cloud.normals)


def open3d_pca(depth: Array, camera: sg.Pinhole, k: int) -> Array:
    v, u = np.nonzero(depth > 0)
    points = camera.back_project(u, v, depth[v, u])
    normals = np.full((*depth.shape, 3), np.nan)
    found = open3d_cloud_normals(points, k)
    normals[v, u] = found * -np.sign(np.einsum("ij,ij->i", found, points))[:, None]
    return normals


def open3d_normal_map(depth: Array, camera: sg.Pinhole) -> Array:
    vertices = o3d.t.geometry.Image(np.ascontiguousarray(depth, np.float32)).create_vertex_map(
        o3d.core.Tensor(camera.matrix), np.nan
    )
    return vertices.create_normal_map(np.nan).as_tensor().numpy()


def finite_differences(depth: Array, camera: sg.Pinhole, kernel: Array) -> Array:
    v, u = np.mgrid[: depth.shape[0], : depth.shape[1]]
    du, dv = (scipy.ndimage.correlate(depth, each, mode="nearest") for each in (kernel, kernel.T))
    return normals_from_slopes(camera, u, v, depth, du, dv)


def _slopes(normals: Array) -> Array:
    return np.moveaxis(np.nan_to_num(normals[..., :2] / np.maximum(-normals[..., 2:], 0.05)), -1, 0)


def frankot_chellappa(normals: Array) -> Array:
    """On the mirrored image, so that the borders need not match."""
    p, q = _slopes(normals)
    p = np.block([[p, -p[:, ::-1]], [p[::-1], -p[::-1, ::-1]]])
    q = np.block([[q, q[:, ::-1]], [-q[::-1], -q[::-1, ::-1]]])
    down = 2 * np.pi * np.fft.fftfreq(p.shape[0])[:, None]
    across = 2 * np.pi * np.fft.fftfreq(p.shape[1])
    spectrum = -1j * (across * np.fft.fft2(p) + down * np.fft.fft2(q)) / np.maximum(across**2 + down**2, 1e-20)
    return np.fft.ifft2(spectrum).real[: normals.shape[0], : normals.shape[1]]


def pair_operators(mask: Array, axis: int) -> tuple[sparse.csr_matrix, sparse.csr_matrix]:
    """Selectors of the first and second pixel of each adjacent pair along an axis."""
    index = np.moveaxis(np.where(mask, np.cumsum(mask).reshape(mask.shape) - 1, -1), axis, 0)
    both = (index[:-1] >= 0) & (index[1:] >= 0)
    identity = sparse.identity(mask.sum(), format="csr")
    return identity[index[:-1][both]], identity[index[1:][both]]


def least_squares(rows: sparse.spmatrix, target: Array) -> Array:
    matrix = (rows.T @ rows + 1e-10 * sparse.identity(rows.shape[1])).tocsc()
    return splu(matrix, permc_spec="MMD_AT_PLUS_A", diag_pivot_thresh=0, options={"SymmetricMode": True}).solve(
        rows.T @ target
    )


def poisson(normals: Array, camera: sg.Pinhole | None = None) -> Array:
    """The five-point system by a direct solve; in perspective, on log depth."""
    mask = np.isfinite(normals[..., 0])
    if camera is not None:
        v, u = np.mgrid[: mask.shape[0], : mask.shape[1]]
        normals = np.dstack([normals[..., :2], np.sum(normals * camera.back_project(u, v, np.ones(u.shape)), axis=2)])
    slopes = _slopes(normals) / (1 if camera is None else np.reshape([camera.fx, camera.fy], (2, 1, 1)))
    pairs = [pair_operators(mask, axis) for axis in (1, 0)]
    result = np.full(mask.shape, np.nan)
    target = [(first + second) @ slope[mask] / 2 for (first, second), slope in zip(pairs, slopes, strict=True)]
    result[mask] = least_squares(sparse.vstack([second - first for first, second in pairs]), np.concatenate(target))
    return result if camera is None else np.exp(result)
