"""What our normals and denoised depth do for Open3D's pipelines, on real frames of a moving camera."""

from collections.abc import Callable, Iterator
from functools import partial
from itertools import pairwise, permutations
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import open3d as o3d
from scipy.spatial import cKDTree
from scipy.spatial.transform import Rotation

import sg_normals as sg
from sg_normals.scenes import angles
from sg_normals.support.validation import Array

from . import peers
from .report import files, table

# Depth agrees with the fused surface, and two points are the same place, within this many of the reference's voxels.
_NEAR = 3
# Registration starts this many degrees, and voxels, from the reference pose.
_START_TURN = 1.0
_START_SHIFT = 2.0
_TRIALS = 3


class Sequence(NamedTuple):
    """`poses` are camera to world. `fused_depth` and `fused_normals` are the reference, as each frame sees it."""

    camera: sg.Pinhole
    depths: Array
    poses: Array
    fused_depth: Array
    fused_normals: Array
    voxel: float


class PosedFrame(NamedTuple):
    depth: Array
    normals: Array


def _open3d(depth: Array, camera: sg.Pinhole) -> PosedFrame:
    return PosedFrame(depth, peers.open3d_pca(depth, camera, 30))


def _ours(depth: Array, camera: sg.Pinhole, downscale: int = 1) -> PosedFrame:
    denoised = sg.denoise_depth(depth, camera, downscale=downscale)
    return PosedFrame(denoised, sg.normals_from_depth(depth, camera, downscale=downscale))


METHODS: dict[str, Callable[[Array, sg.Pinhole], PosedFrame]] = {
    "raw depth, PCA k=30": _open3d,
    "sg-normals": _ours,
    "downscale=2": lambda depth, camera: _ours(depth, camera, 2),
}


def _loaded(path: Path) -> Sequence:
    case = np.load(path)
    depths = (case["depth"] / 1000).astype(np.float32)
    camera = sg.Pinhole.from_matrix(case["K"])
    return Sequence(camera, depths, case["poses"], case["fused_depth"], case["fused_normals"], float(case["voxel"]))


def _degrees_from_fused(sequence: Sequence, normals: list[Array]) -> float:
    is_scored = (sequence.depths > 0) & (np.abs(sequence.fused_depth - sequence.depths) < _NEAR * sequence.voxel)
    return float(np.nanmean(angles(np.array(normals)[is_scored], sequence.fused_normals[is_scored])))


def _cloud(sequence: Sequence, frame: PosedFrame, voxel: float) -> Any:
    v, u = np.nonzero((frame.depth > 0) & np.isfinite(frame.normals[..., 0]))
    cloud = o3d.geometry.PointCloud(o3d.utility.Vector3dVector(sequence.camera.back_project(u, v, frame.depth[v, u])))
    cloud.normals = o3d.utility.Vector3dVector(frame.normals[v, u].astype(float))
    return cloud.voxel_down_sample(voxel).normalize_normals()


def _moves(sequence: Sequence) -> list[Array]:
    """From each frame to the one before it."""
    return [np.linalg.inv(earlier) @ later for earlier, later in pairwise(sequence.poses.astype(float))]


def _pose_error(sequence: Sequence, source: int, target: int, register: Callable[[Array], Array]) -> float:
    """The median millimetres by which `register(start)` misplaces the source frame's points."""
    random = np.random.default_rng(0)
    move = np.linalg.inv(sequence.poses[target].astype(float)) @ sequence.poses[source]
    v, u = np.nonzero(sequence.depths[source] > 0)
    points = np.c_[sequence.camera.back_project(u, v, sequence.depths[source][v, u]), np.ones(len(v))][::100]
    errors = []
    for _ in range(_TRIALS):
        axis, direction = Rotation.random(random_state=random).as_matrix()[:2]
        nudge = np.eye(4)
        nudge[:3, :3] = Rotation.from_rotvec(_START_TURN * axis, degrees=True).as_matrix()
        nudge[:3, 3] = _START_SHIFT * sequence.voxel * direction
        errors.append(np.linalg.norm(points @ (register(nudge @ move) - move).T, axis=1).mean())
    return 1000 * float(np.median(errors))


def _weighted(cloud: Any) -> Any:
    """A copy whose normals are as long as their points are reliable, as in examples/icp.py."""
    z = np.asarray(cloud.points)[:, 2:]
    weighted = o3d.geometry.PointCloud(cloud.points)
    weighted.normals = o3d.utility.Vector3dVector(np.asarray(cloud.normals) * (np.median(z) / z) ** 2)
    return weighted


def _icp(sequence: Sequence, source: Any, target: Any, start: Array) -> Array:
    tools = o3d.pipelines.registration
    for reach in (4 * _NEAR, _NEAR):
        objective = tools.TransformationEstimationPointToPlane()
        start = tools.registration_icp(source, target, reach * sequence.voxel, start, objective).transformation
    return start


def _odometry(sequence: Sequence, source: Array, target: Array, start: Array) -> Array:
    tools = o3d.t.pipelines.odometry
    images = [o3d.t.geometry.RGBDImage(*[o3d.t.geometry.Image(each)] * 2) for each in (source, target)]
    settings = {"depth_scale": 1.0, "depth_max": 10.0, "method": tools.Method.PointToPlane}
    matrix = o3d.core.Tensor(sequence.camera.matrix)
    return tools.rgbd_odometry_multi_scale(*images, matrix, o3d.core.Tensor(start), **settings).transformation.numpy()


def _tracking_rows(data: Path | None) -> Iterator[list[object]]:
    for path in files(data, "sequences/*.npz"):
        sequence = _loaded(path)
        theirs, ours = ([method(each, sequence.camera) for each in sequence.depths] for method in (_open3d, _ours))
        on_raw = [PosedFrame(depth, each.normals) for depth, each in zip(sequence.depths, ours, strict=True)]
        clouds = [[_cloud(sequence, each, 2 * sequence.voxel) for each in frames] for frames in (theirs, on_raw)]
        clouds += [[_weighted(each) for each in plain] for plain in clouds]
        trackers = [(_icp, each) for each in clouds]
        trackers += [(_odometry, [each.depth for each in frames]) for frames in (theirs, ours)]
        for source, target in permutations(range(len(ours)), 2):
            registers = (partial(track, sequence, items[source], items[target]) for track, items in trackers)
            errors = (_pose_error(sequence, source, target, each) for each in registers)
            yield [f"{path.stem}, {source} to {target}", *errors]


def _fpfh(sequence: Sequence, frames: list[PosedFrame]) -> float:
    """The percentage of points whose nearest feature in the frame before is at the same place."""
    voxel = 5 * sequence.voxel
    clouds = [_cloud(sequence, each, voxel) for each in frames]
    search = o3d.geometry.KDTreeSearchParamHybrid(5 * voxel, 100)
    features = [o3d.pipelines.registration.compute_fpfh_feature(each, search).data.T for each in clouds]
    shares = []
    for later, move in enumerate(_moves(sequence), 1):
        matches = cKDTree(features[later - 1]).query(features[later], eps=0.5)[1]
        moved = np.asarray(clouds[later].points) @ move[:3, :3].T + move[:3, 3]
        shares.append(
            np.mean(np.linalg.norm(moved - np.asarray(clouds[later - 1].points)[matches], axis=1) < 2 * voxel)
        )
    return 100 * float(np.mean(shares))


def _mesh_normals(sequence: Sequence, frames: list[PosedFrame], fused: list[int], seen_from: int) -> Array:
    """(H, W, 3): the face normals of a TSDF mesh of the `fused` frames, as one frame's camera sees them."""
    height, width = sequence.depths.shape[1:]
    matrix = o3d.core.Tensor(sequence.camera.matrix)
    extrinsics = [o3d.core.Tensor(np.linalg.inv(each.astype(float))) for each in sequence.poses]
    grid = o3d.t.geometry.VoxelBlockGrid(("tsdf", "weight"), (o3d.core.float32,) * 2, (1, 1), sequence.voxel, 8, 20_000)
    for index in fused:
        image = o3d.t.geometry.Image(frames[index].depth)
        blocks = grid.compute_unique_block_coordinates(image, matrix, extrinsics[index], 1.0, 10.0)
        grid.integrate(blocks, image, matrix, extrinsics[index], 1.0, 10.0)
    scene = o3d.t.geometry.RaycastingScene()
    scene.add_triangles(grid.extract_triangle_mesh(weight_threshold=0.5))
    hits = scene.cast_rays(scene.create_rays_pinhole(matrix, extrinsics[seen_from], width, height))
    normals = hits["primitive_normals"].numpy() @ sequence.poses[seen_from][:3, :3]
    return np.where(np.isfinite(hits["t_hit"].numpy())[..., None], normals, np.nan)


def _mesh_error(sequence: Sequence, frames: list[PosedFrame], *, together: bool) -> float:
    indices = list(range(len(frames)))
    views = [_mesh_normals(sequence, frames, indices if together else [each], each) for each in indices]
    return _degrees_from_fused(sequence, views)


MEASURES: dict[str, Callable[[Sequence, list[PosedFrame]], float]] = {
    "normals, degrees": lambda sequence, frames: _degrees_from_fused(sequence, [each.normals for each in frames]),
    "mesh of one frame, degrees": lambda *given: _mesh_error(*given, together=False),
    "mesh of all frames, degrees": lambda *given: _mesh_error(*given, together=True),
    "right FPFH matches, %": _fpfh,
}


def _rows(data: Path | None) -> Iterator[list[object]]:
    for path in files(data, "sequences/*.npz"):
        sequence = _loaded(path)
        results = [[method(depth, sequence.camera) for depth in sequence.depths] for method in METHODS.values()]
        for name, measure in MEASURES.items():
            yield [path.stem, name, *(measure(sequence, frames) for frames in results)]


def run(data: Path | None, pictures: Path) -> None:
    table("Sequences, against a reference fused from other frames", ["sequence", "figure", *METHODS], _rows(data))
    icp = ["ICP, PCA k=30", "ICP, ours", "weighted ICP, PCA k=30", "weighted ICP, ours"]
    table("Pose error in mm", ["pair", *icp, "odometry, raw", "odometry, denoised"], _tracking_rows(data))
