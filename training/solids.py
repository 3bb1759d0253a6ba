"""Random solids as triangle meshes: blobs, limbs, rings, bowls, cans, boxes and plates, warped at several sizes."""

from functools import cache
from typing import NamedTuple

import numpy as np
import open3d as o3d
from scipy.spatial.transform import Rotation

from sg_normals.support.validation import Array

# Each kind's share of the solids.
_KINDS = {"ball": 0.32, "ring": 0.1, "bowl": 0.12, "can": 0.2, "cone": 0.04, "box": 0.22}
# The frequency and the greatest amplitude of each band of warping, for a solid about 1 across.
_WARPS = ((2, 0.15), (7, 0.04), (25, 0.012))


class Solid(NamedTuple):
    """(V, 3) vertices, and (F, 3) faces that are counter-clockwise from outside."""

    vertices: Array
    faces: Array


def log_uniform(random: np.random.Generator, low: float, high: float) -> float:
    return float(np.exp(random.uniform(np.log(low), np.log(high))))


def random_rotation(random: np.random.Generator) -> Array:
    return Rotation.from_quat(random.normal(size=4)).as_matrix()


@cache
def primitive(kind: str, resolution: int) -> Solid:
    """A closed solid about 2 across, with `resolution` faces along half of its girth."""
    meshes = o3d.geometry.TriangleMesh
    if kind == "box":
        mesh = meshes.create_box(2, 2, 2).translate((-1, -1, -1)).subdivide_midpoint(4)
    elif kind == "ring":
        mesh = meshes.create_torus(1, 0.3, 2 * resolution, resolution)
    elif kind == "can":
        mesh = meshes.create_cylinder(1, 2, 2 * resolution, resolution // 2)
    elif kind == "cone":
        mesh = meshes.create_cone(1, 2, 2 * resolution, resolution // 2).translate((0, 0, -1))
    else:
        mesh = meshes.create_sphere(1, resolution)
    vertices = np.array(mesh.vertices)
    if kind == "bowl":
        # The upper half is pressed into the lower one.
        vertices[:, 2] = np.where(vertices[:, 2] > 0, -0.8 * vertices[:, 2], vertices[:, 2])
    return Solid(vertices, np.array(mesh.triangles, np.uint32))


def random_solid(random: np.random.Generator, smallest: float = 0.04, *, low_poly: bool = False) -> Solid:
    """Centred on the origin and turned at random. Its half-axes lie between `smallest` and 0.7."""
    kind = str(random.choice(list(_KINDS), p=list(_KINDS.values())))
    vertices, faces = primitive(
        kind, int(random.choice([8, 14, 24, 64], p=[0.3, 0.4, 0.3, 0] if low_poly else [0, 0, 0.1, 0.9]))
    )
    half_axes = np.array([log_uniform(random, smallest, 0.7) for _ in range(3)])
    if random.random() < 0.4:
        half_axes[1] = half_axes[0]
    vertices = vertices * half_axes
    is_organic = kind in ("ball", "ring", "bowl")
    for frequency, amplitude in _WARPS:
        if random.random() < (0.55 if is_organic or low_poly else 0.15):
            vertices = _warped(vertices, frequency, amplitude * random.random(), random)
    return Solid(vertices @ random_rotation(random), faces)


def _warped(vertices: Array, frequency: float, amplitude: float, random: np.random.Generator) -> Array:
    for _ in range(3):
        phases = vertices @ random.normal(size=3) * frequency + random.uniform(0, 2 * np.pi)
        vertices = vertices + 0.6 * amplitude * np.sin(phases)[:, None] * random.normal(size=3)
    return vertices


def random_cluster(
    random: np.random.Generator, count: int, *, smallest: float = 0.04, low_poly: bool = False
) -> list[Solid]:
    """Solids that grow out of one another, as limbs and handles do."""
    solids, joints = [], [np.zeros(3)]
    for _ in range(count):
        vertices, faces = random_solid(random, smallest, low_poly=low_poly)
        vertices = vertices + joints[random.integers(len(joints))]
        joints += list(0.9 * vertices[random.integers(len(vertices), size=2)])
        solids.append(Solid(vertices, faces))
    return solids


def ray_caster(solids: list[Solid]) -> o3d.t.geometry.RaycastingScene:
    scene = o3d.t.geometry.RaycastingScene(nthreads=1)
    for vertices, faces in solids:
        scene.add_triangles(vertices.astype(np.float32), faces.astype(np.uint32))
    return scene
