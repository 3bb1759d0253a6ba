"""Generated normal maps of each kind that users bring: textures, atlases, cut-out objects, rooms and outdoor views."""

import io
from collections.abc import Callable

import numpy as np
import open3d as o3d
import scipy.ndimage
from PIL import Image
from scipy.spatial.transform import Rotation

from sg_normals.scenes import unit
from sg_normals.support.validation import Array

from .solids import Solid, log_uniform, primitive, random_cluster, ray_caster
from .views import random_view, smooth_field


def _texture(random: np.random.Generator, side: int) -> Array:
    """Rough, with plateaus, cobbles, planks or bricks. A third are sunken, as pits and engravings are."""
    width = log_uniform(random, 0.6, 14)
    (v, u) = np.indices((side, side))
    field = smooth_field(random, (side, side), width)
    period = int(log_uniform(random, 8, side / 2))
    joints = (v % period < 2) | (((u + v // period * period) % (2 * period) < 2) & (random.random() < 0.6))
    shapes = [field * width, np.tanh(4 * field) * 3, np.abs(field) * width, -4.0 * joints, 0.0 * u]
    height = scipy.ndimage.gaussian_filter(shapes[random.integers(len(shapes))], random.uniform(0.5, 2))
    height = height * log_uniform(random, 0.03, 0.8) * random.choice([1, 1, -1])
    height += smooth_field(random, (side, side), log_uniform(random, 0.7, 3)) * log_uniform(random, 0.002, 0.3)
    down, across = np.gradient(height.T if random.random() < 0.3 else height)
    return unit(np.dstack([-across, -down, -np.ones_like(down)]))


def _atlas(random: np.random.Generator, side: int) -> Array:
    """A texture in islands, each tilted and twisted by the smooth shading that it was baked against."""
    islands, count = scipy.ndimage.label(smooth_field(random, (side, side), log_uniform(random, 8, 40)) > -0.3)
    places = np.moveaxis(np.indices((side, side)), 0, 2) / side
    middles = np.array([(0, 0), *scipy.ndimage.center_of_mass(islands > 0, islands, range(1, count + 1))]) / side
    twist = 4 * np.einsum("vuij,vuj->vui", random.normal(size=(count + 1, 3, 2))[islands], places - middles[islands])
    waves = np.dstack([smooth_field(random, (side, side), 25) for _ in range(3)])
    shading = (twist + waves / 2) * (islands > 0)[..., None] * [1, 1, 0]
    return unit(_texture(random, side) + shading * log_uniform(random, 0.01, 0.3))


def smooth_bake(random: np.random.Generator, side: int) -> Array:
    """Flat faces, baked against a smooth-shaded model. The map undoes the shading's bulge, so each face is a bowl."""
    period = int(log_uniform(random, side / 10, side / 2))
    v, u = np.indices((side, side))
    is_used = (random.random((side, side)) < random.uniform(0.3, 1))[v // period, u // period]
    y, x = (2 * (each % period) / period - 1 for each in (v, u))
    # The tangents of a smooth-shaded face turn across it, which twists the bowl.
    twist = random.normal(0, 0.15, 2)
    bowl = -np.dstack([x + twist[0] * y, y + twist[1] * x, 0 * x]) * random.uniform(0.1, 0.9)
    detail = _texture(random, side) * [*[random.random() ** 3] * 2, 1]
    return unit(detail + bowl * is_used[..., None])


def _place(random: np.random.Generator, side: int) -> Array:
    """Things and upright boxes on a floor, in a room or under the sky, through a camera that is held level or lower."""
    box = primitive("box", 8)
    is_room = random.random() < 0.6
    size = np.array([random.uniform(2, 5), 1.5, random.uniform(3, 7)]) if is_room else np.array([40, 20, 30])
    solids = [Solid(box.vertices * size + [0, 1.5 - size[1], 0], box.faces)]
    for _ in range(random.integers(0, 14) * is_room):
        half = random.uniform([0.05, 0.2, 0.05], [0.8, 1.3, 0.8])
        solids.append(
            Solid(box.vertices * half + [random.uniform(-3, 3), 1.5 - half[1], random.uniform(2, 6)], box.faces)
        )
    for _ in range(random.integers(0, 5) if is_room else random.integers(3, 14)):
        place = [random.uniform(-2.5, 2.5), random.uniform(0.3, 1.4), random.uniform(2.5, 6)]
        solids += [Solid(each.vertices * 0.7 + place, each.faces) for each in random_cluster(random, 3, low_poly=True)]
    turn = Rotation.from_euler("xy", [0.1 - abs(random.normal(0, 0.4)), random.normal(0, 0.4)]).as_matrix()
    y, x = (np.indices((side, side)) / side - 0.5) * random.uniform(0.5, 1.6)
    ways = np.dstack([x, y, np.ones_like(x)])
    rays = o3d.core.Tensor(np.dstack([0 * ways, ways @ turn.T]).astype(np.float32))
    normals = ray_caster(solids).cast_rays(rays, nthreads=1)["primitive_normals"].numpy() @ turn
    return normals * -np.sign(np.sum(normals * ways, axis=2, keepdims=True))


def _things(random: np.random.Generator, side: int) -> Array:
    view = random_view(random, side, bare=0.02, low_poly=random.random() < 0.3)
    backdrop = np.full(3, np.nan)
    if random.random() < 0.4:
        # It has no outline to read then: the figure lies on level ground, or on a colour that passes for a normal.
        backdrop = unit(np.append(random.normal(0, 0.3, 2) * (random.random() < 0.4), -1))
    return np.where(np.isfinite(view.depth)[..., None], view.normals, backdrop)


def _as_jpeg(random: np.random.Generator, normals: Array) -> Array:
    """With colour at half resolution, which leaves fine grain only as brightness."""
    colours = np.rint(np.nan_to_num(normals) * [127.5, -127.5, -127.5] + 127.5).astype(np.uint8)
    stream = io.BytesIO()
    Image.fromarray(colours).save(stream, "JPEG", quality=int(random.integers(60, 96)), subsampling="4:2:0")
    return unit((np.asarray(Image.open(stream)) - 127.5) * [1, -1, -1])


def random_map(random: np.random.Generator, index: int, kind: Callable[..., Array] | None = None) -> Array:
    """(H, W, 3) normals in the library's frame, blurred, noisy and in 8 bits. Some drift, as a network's do."""
    kind = kind or (_texture, _atlas, _place, _place, _things)[index % 5]
    side = int(random.choice([96, 160, 256]))
    exact = kind(random, side)
    normals = scipy.ndimage.gaussian_filter(np.nan_to_num(exact), [random.uniform(0, 1.2)] * 2 + [0])
    if kind in (_place, _things) and random.random() < 0.6:
        width = log_uniform(random, 2, 20)
        normals += np.dstack([smooth_field(random, (side, side), width) for _ in range(3)]) * log_uniform(
            random, 0.005, 0.1
        )
    normals = unit(normals + random.normal(size=normals.shape) * log_uniform(random, 0.0005, 0.02))
    if random.random() < 0.3:
        normals = _as_jpeg(random, normals)
    return np.where(np.isfinite(exact), np.rint(normals * 127.5) / 127.5, np.nan).astype(np.float32)
