"""A normal map on a mesh's faces, and the normals that it gives there."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import KW_ONLY, dataclass
from typing import get_args

import numpy as np
import scipy
from numpy.typing import ArrayLike

from ..encoding.api import decode_normal_map
from ..encoding.convention import SIGNS
from ..errors import InputError
from ..support.choices import ConventionOrAuto, Space, Wrap
from ..support.limits import check_image_size
from ..support.notices import note, warn
from ..support.pixels import sparse_sample, unit_range
from ..support.threads import map_spans
from ..support.validation import Array, finite_number, numeric, one_of
from .model import Model
from .residuals import Residual, residual_tile, stitched
from .vectors import dots, norms, shared_mean, sides, unit

_WRAPS = {"repeat": "grid-wrap", "extend": "nearest", "mirror": "reflect", "clip": "grid-constant"}
_FILTER_WRAPS = {"repeat": "wrap", "extend": "nearest", "mirror": "nearest", "clip": "constant"}
_FIRST_TILE = 1001
# A map is halved until a face's longest side spans fewer texels than this, so that three samples cover the face.
_WIDEST_FACE = 4.0


@dataclass(frozen=True, eq=False)
class UVNormalMap:
    """A normal map, and where it lies on a mesh.

    Attributes
    ----------
    image : (H, W, C) array, or a dict of them by UDIM number
        The stored pixels, top row first.
    uv : (F, 3, 2) array for the faces' corners, or (V, 2) for the vertices
        (0, 0) is the image's bottom left corner.
    faces : (F,) bool array, optional
        The faces that use the map.
    tangents : (F, 3, 4) or (V, 4) array, optional
        The baker's tangents, and the signs of its bitangents. Default: from `uv`.
    space : "auto", "tangent" or "object"
    convention : str
        Of a tangent-space map, as for `decode_normal_map`.
    axes : (3, 3) array, optional
        Turns an object-space map's vectors into the mesh's frame.
    strength : float
    wrap : "repeat", "extend", "mirror" or "clip"
    """

    image: ArrayLike | Mapping[int, ArrayLike]
    uv: ArrayLike
    _: KW_ONLY
    faces: ArrayLike | None = None
    tangents: ArrayLike | None = None
    space: Space = "auto"
    convention: ConventionOrAuto = "auto"
    axes: ArrayLike | None = None
    strength: float = 1.0
    wrap: Wrap = "repeat"


def per_corner(values: ArrayLike, name: str, width: int, faces: Array, vertex_count: int) -> Array:
    array = numeric(values, name).astype(float)
    if array.shape not in ((vertex_count, width), (len(faces), 3, width)):
        raise InputError(
            f"{name} must have shape ({len(faces)}, 3, {width}) or ({vertex_count}, {width}), got {array.shape}"
        )
    if not np.isfinite(array).all():
        raise InputError(f"{name} must be finite; remove or repair the faces that have NaN")
    return array if array.ndim == 3 else array[faces]


class Sampler:
    """`green` is -1 while a map is read as DirectX, and `doubtful` if only its pixels said so."""

    def __init__(self, given: UVNormalMap, model: Model, faces: Array) -> None:
        self._model = model
        self._strength = finite_number(given.strength, "strength")
        self._wrap = one_of(given.wrap, "wrap", list(_WRAPS))
        self._tiled = isinstance(given.image, Mapping)
        self._uv = per_corner(given.uv, "uv", 2, faces, len(model.vertices))
        self.faces = np.ones(len(faces), bool) if given.faces is None else numeric(given.faces, "a map's faces") > 0
        if self.faces.shape != (len(faces),):
            raise InputError(f"a map's faces must have shape ({len(faces)},), one flag a face, got {self.faces.shape}")
        if not _uv_areas(self._uv)[self.faces].any():
            raise InputError("the UV map has no area on the faces that use the normal map; unwrap them")
        images = given.image if isinstance(given.image, Mapping) else {_FIRST_TILE: given.image}
        self._decode({number: numeric(image, "image") for number, image in images.items()}, given)
        if given.tangents is not None:
            self._tangents = per_corner(given.tangents, "tangents", 4, faces, len(model.vertices))
        else:
            self._tangents = _tangents(model, self._uv)
        lost = self.faces & ~np.isin(_tile_numbers(self._uv.mean(axis=1)), list(images))
        if self._tiled and lost.any():
            warn(f"{np.count_nonzero(lost):,} faces lie on UDIM tiles that the map does not have, and get no detail")

    def _decode(self, images: dict[int, Array], given: UVNormalMap) -> None:
        space = one_of(given.space, "space", list(get_args(Space)))
        if not images or any(image.ndim != 3 or image.shape[2] < 2 + (space == "object") for image in images.values()):
            raise InputError("image must have shape (H, W, 3) or (H, W, 4); a grey image is a bump or height map")
        for image in images.values():
            check_image_size("image", *image.shape[:2])
        self._in_object = space == "object" or (
            space == "auto" and any(map(_points_in_all_directions, images.values()))
        )
        if self._in_object and space == "auto":
            note("The map is in object space, since many of its normals point backward", "space")
        self._tiles = {}
        self.green = 1
        self.doubtful = False
        for number, image in images.items():
            if self._in_object:
                vectors = _object_vectors(image)
                vectors = vectors if given.axes is None else vectors @ np.asarray(given.axes, np.float32).T
            else:
                decoded = decode_normal_map(image, convention=given.convention, alpha=False)
                vectors = np.nan_to_num(decoded.normals, copy=False) * np.array([1, -1, -1], np.float32)
                if decoded.basis != "given" and decoded.convention in ("directx", "red-left"):
                    # An atlas can mislead the decoder, so this is left to the fit on the mesh.
                    vectors *= np.array(SIGNS[decoded.convention], np.float32) * SIGNS["opengl"]
                    self.doubtful = True
                for remark in (text for text, option in decoded.remarks if option in ("channels", "curve")):
                    note(remark)
            self._tiles[number] = [np.ascontiguousarray(vectors[::-1, :, axis]) for axis in range(3)]
        self._sharp_tiles = self._tiles

    def density(self) -> Array:
        """Each face's texels to a unit of length; 0 where the map is not used."""
        sizes = np.zeros((len(self._uv), 1, 2))
        tiles = _tile_numbers(self._uv.mean(axis=1))
        for number, planes in self._tiles.items():
            sizes[self.faces & ((tiles == number) | (not self._tiled))] = planes[0].shape[::-1]
        around = norms(sides(self._model.corners)).sum(axis=1)
        return norms(sides(self._uv) * sizes).sum(axis=1) / np.maximum(around, 1e-30)

    def residual(self, span: float) -> Residual | None:
        """What faces `span` texels long cannot hold. None for an object-space map, which has no tangent frame."""
        if self._in_object:
            return None
        mode = "nearest" if self._tiled else _FILTER_WRAPS[self._wrap]
        tiles = {
            divmod(number - _FIRST_TILE, 10)[::-1]: residual_tile(planes, span, self._strength, self.green, mode)
            for number, planes in self._sharp_tiles.items()
        }
        return stitched(tiles, self._uv)

    def blur(self, span: float) -> None:
        """Average the texels that faces `span` texels wide could not show."""
        while span > _WIDEST_FACE:
            self._tiles = {number: [_halved(plane) for plane in planes] for number, planes in self._tiles.items()}
            span /= 2

    def normals(self, source: Array, points: Array) -> Array:
        """The mean normal over (N, K, 3) barycentric `points` in each of the faces `source`."""

        def part(start: int, stop: int) -> Array:
            faces = source[start:stop]
            where = points[start:stop].astype(float)
            stored = self._stored(where @ self._uv[faces])
            centre = where.mean(axis=1, keepdims=True)
            shading = (centre @ self._model.normals[faces])[:, 0]
            if self._in_object:
                return unit(unit(shading) * (1 - self._strength + 1e-6) + unit(stored) * self._strength)
            # MikkTSpace leaves the blended frame as it is, without normalising it.
            tangent = (centre @ self._tangents[faces])[:, 0]
            bitangent = np.cross(shading, tangent[:, :3]) * np.sign(tangent[:, 3:])
            x, y, z = unit(stored + np.array([0, 0, 1e-6])).T[..., None]
            z = 1 + (z - 1) * np.clip(abs(self._strength), 0, 1)
            return unit(self._strength * (x * tangent[:, :3] + self.green * y * bitangent) + z * shading)

        return np.concatenate([np.empty((0, 3)), *map_spans(part, len(source), 1 << 14)])

    def _stored(self, uv: Array) -> Array:
        """The sum of the vectors at each row of (N, K, 2). Where there are none, it is zero."""
        found = np.zeros((*uv.shape[:2], 3))
        tiles = _tile_numbers(uv.mean(axis=1))
        for number, planes in self._tiles.items():
            rows = tiles == number if self._tiled else slice(None)
            local = uv[rows] - divmod(number - _FIRST_TILE, 10)[::-1]
            places = np.moveaxis(local[..., ::-1] * planes[0].shape - 0.5, -1, 0)
            mode = "nearest" if self._tiled else _WRAPS[self._wrap]
            for axis, plane in enumerate(planes):
                found[rows, :, axis] = scipy.ndimage.map_coordinates(plane, places, order=1, mode=mode)
        if self._wrap == "mirror" and not self._in_object:
            found[..., :2] *= 1 - 2 * (np.floor(uv) % 2)
        return found.sum(axis=1)


def mapped_normals(model: Model, samplers: list[Sampler], source: Array, points: Array) -> Array:
    """`Sampler.normals` from whichever map each face has, or else the face's own normal."""
    normals = model.face_normals[source]
    for sampler in samplers:
        rows = sampler.faces[source]
        normals[rows] = sampler.normals(source[rows], points[rows])
    return normals


def _tile_numbers(uv: Array) -> Array:
    return _FIRST_TILE + np.floor(uv).astype(int) @ (1, 10)


def _halved(plane: Array) -> Array:
    for _ in range(2):
        plane = (
            (plane[::2] + plane[1::2]) / 2 if len(plane) % 2 == 0 else scipy.ndimage.uniform_filter1d(plane, 3, 0)
        ).T
    return plane


def _object_vectors(image: Array) -> Array:
    colours = np.nan_to_num(unit_range(image[..., :3]))
    vectors = colours if colours.min() < -0.1 else 2 * colours - 1
    return np.where(np.abs(norms(vectors) - 1)[..., None] < 0.3, vectors, np.float32(0))


def _points_in_all_directions(image: Array) -> bool:
    if image.shape[2] < 3:
        return False
    vectors = _object_vectors(sparse_sample(image, 10_000)).reshape(-1, 3)
    vectors = vectors[np.abs(norms(vectors) - 1) < 0.05]
    # Whatever a tangent-space map's channels are, one of them is z and keeps its sign.
    return len(vectors) > 0 and all(np.mean(sign * vectors < -0.3, axis=0).min() > 0.02 for sign in (1, -1))


def _uv_areas(uv: Array) -> Array:
    steps = uv[:, 1:] - uv[:, :1]
    return steps[:, 0, 0] * steps[:, 1, 1] - steps[:, 1, 0] * steps[:, 0, 1]


def _tangents(model: Model, uv: Array) -> Array:
    """After Mikkelsen: the direction of rising u, shared by corners with one vertex, normal, UV and handedness."""
    edges, steps = model.corners[:, 1:] - model.corners[:, :1], uv[:, 1:] - uv[:, :1]
    sign = np.broadcast_to(np.where(_uv_areas(uv) < 0, -1.0, 1.0)[:, None, None], (len(uv), 3, 1))
    along = (edges[:, 0] * steps[:, 1, 1:] - edges[:, 1] * steps[:, 0, 1:])[:, None] * sign
    along = unit(along - model.normals * dots(along, model.normals)[..., None])
    keys = np.dstack([model.faces, np.rint(model.normals * 1e3), np.rint(uv * 1e6), sign]).astype(np.int64)
    groups = np.unique(keys.view("V56").ravel(), return_inverse=True)[1].reshape(-1, 3)
    return np.dstack([shared_mean(model.corners, groups, along), sign])
