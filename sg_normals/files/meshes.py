"""Mesh writers: binary PLY, OBJ, binary STL and GLB."""

import json
import os
import struct
from contextlib import ExitStack
from dataclasses import replace
from pathlib import Path
from typing import BinaryIO

import numpy as np

from ..errors import InputError
from ..geometry.cloud import Cloud
from ..geometry.fields import RGB
from ..geometry.mesh import Mesh, face_normals
from ..support.threads import spans
from .clouds import ply
from .images.output import encoded_picture
from .paths import PathLike, atomic, output_suffix

_CLAMP = 33071


def write_mesh(path: PathLike, mesh: Mesh, *, upright: bool = True) -> None:
    """Write a mesh. A texture goes into a GLB, beside an OBJ, and into a PLY as vertex colours. STL has no colour.

    Parameters
    ----------
    path : str or path
        The extension picks the format: .ply, .obj, .stl or .glb.
    mesh : Mesh
    upright : bool
        Turn it half a turn about x, to y up and z toward the viewer, as mesh viewers expect. Otherwise it stays in the
        camera's frame, and lines up with point clouds from the same camera.

    Examples
    --------
    >>> import numpy as np
    >>> import sg_normals as sg
    >>> sg.write_mesh("mesh.ply", sg.Surface(np.ones((3, 3)), sg.Orthographic()).to_mesh())
    >>> len(sg.read_cloud("mesh.ply").faces)
    8
    """
    if not isinstance(mesh, Mesh):
        raise InputError(f"mesh must be a Mesh, got {type(mesh).__name__}; call surface.to_mesh() first")
    write = _WRITERS[output_suffix(path, _WRITERS, "a mesh")]
    turn = np.array([1, -1, -1] if upright else [1, 1, 1], "<f4")
    vertices, normals = ((each * turn).astype("<f4") for each in (mesh.vertices, mesh.normals))
    stored = replace(mesh, vertices=vertices, normals=normals, uv=mesh.uv.astype("<f4"))
    # No file is replaced until all of them are written.
    with ExitStack() as files:
        partial = files.enter_context(atomic(path))
        material = b""
        if mesh.texture is not None and write is _obj:
            library, picture = obj_companions(Path(path))
            files.enter_context(atomic(picture)).write_bytes(encoded_picture(mesh.texture, "PNG"))
            files.enter_context(atomic(library)).write_bytes(
                b"newmtl surface\nKd 1 1 1\nmap_Kd %s\n" % os.fsencode(picture.name)
            )
            material = b"mtllib %s\nusemtl surface\n" % os.fsencode(library.name)
        with partial.open("wb") as stream:
            stream.write(material)
            write(stream, stored)


def obj_companions(path: Path) -> tuple[Path, Path]:
    """The material library and the texture. Many readers cut their names at a space."""
    stem = "_".join(path.stem.split())
    return path.with_name(f"{stem}.mtl"), path.with_name(f"{stem}_texture.png")


def _ply(stream: BinaryIO, mesh: Mesh) -> None:
    cloud = Cloud.from_points(mesh.vertices, normals=mesh.normals).with_fields(s=mesh.uv[:, 0], t=mesh.uv[:, 1])
    colours = {} if mesh.texture is None else dict(zip(RGB, np.asarray(mesh.colors).T, strict=True))
    ply.write_elements(stream, cloud.fields | colours, ply.with_triangles(mesh.faces))


def _obj(stream: BinaryIO, mesh: Mesh) -> None:
    tables = (
        ("v %.9g %.9g %.9g\n", mesh.vertices, 1),
        ("vt %.7f %.7f\n", mesh.uv, 1),
        ("vn %.6f %.6f %.6f\n", mesh.normals, 1),
        ("f %d/%d/%d %d/%d/%d %d/%d/%d\n", mesh.faces + 1, 3),
    )
    for line, table, repeats in tables:
        for start, stop in spans(len(table), 1 << 15):
            stream.write((line * (stop - start) % tuple(table[start:stop].repeat(repeats).tolist())).encode())


def _stl(stream: BinaryIO, mesh: Mesh) -> None:
    stream.write(struct.pack("<80sI", b"sg-normals", len(mesh.faces)))
    for start, stop in spans(len(mesh.faces), 1 << 18):
        faces = mesh.faces[start:stop]
        corners = mesh.vertices[faces]
        normals = face_normals(corners.reshape(-1, 3).astype(float), np.arange(faces.size).reshape(-1, 3))
        records = np.zeros(len(faces), [("normal", "<f4", 3), ("corners", "<f4", (3, 3)), ("attributes", "<u2")])
        records["normal"] = normals / np.maximum(np.linalg.norm(normals, axis=1, keepdims=True), 1e-300)
        records["corners"] = corners
        stream.write(records.data)


def _glb(stream: BinaryIO, mesh: Mesh) -> None:
    # glTF counts texture rows from the top.
    uv = (mesh.uv * (1, -1) + (0, 1)).astype("<f4")
    arrays = [mesh.vertices, mesh.normals, uv, mesh.faces.astype("<u4").reshape(-1, 1)]
    views = []
    accessors = []
    length = 0
    for index, array in enumerate(arrays):
        target, component = (34962, 5126) if array.dtype.kind == "f" else (34963, 5125)
        views.append({"buffer": 0, "byteOffset": length, "byteLength": array.nbytes, "target": target})
        kind = ("SCALAR", "VEC2", "VEC3")[array.shape[1] - 1]
        accessors.append({"bufferView": index, "componentType": component, "count": len(array), "type": kind})
        length += array.nbytes
    accessors[0] |= {"min": mesh.vertices.min(axis=0).tolist(), "max": mesh.vertices.max(axis=0).tolist()}
    look: dict[str, object] = {"metallicFactor": 0, "roughnessFactor": 0.7}
    textured: dict[str, object] = {}
    if mesh.texture is not None:
        picture = encoded_picture(mesh.texture, "PNG")
        views.append({"buffer": 0, "byteOffset": length, "byteLength": len(picture)})
        arrays.append(np.frombuffer(picture + bytes(-len(picture) % 4), np.uint8))
        length = length + arrays[-1].nbytes
        look["baseColorTexture"] = {"index": 0}
        textured = {
            "images": [{"bufferView": len(views) - 1, "mimeType": "image/png"}],
            "samplers": [{"wrapS": _CLAMP, "wrapT": _CLAMP}],
            "textures": [{"source": 0, "sampler": 0}],
        }
    document = {
        "asset": {"version": "2.0", "generator": "sg-normals"},
        "scene": 0,
        "scenes": [{"nodes": [0]}],
        "nodes": [{"mesh": 0}],
        "meshes": [
            {"primitives": [{"attributes": {"POSITION": 0, "NORMAL": 1, "TEXCOORD_0": 2}, "indices": 3, "material": 0}]}
        ],
        "materials": [{"pbrMetallicRoughness": look}],
        "buffers": [{"byteLength": length}],
        "bufferViews": views,
        "accessors": accessors,
    }
    text = json.dumps(document | textured).encode()
    text += b" " * (-len(text) % 4)
    total = 28 + len(text) + length
    if total >= 1 << 32:
        raise InputError("the mesh is past GLB's limit of 4 GB; lower max_vertices or write PLY")
    stream.write(struct.pack("<4sIII4s", b"glTF", 2, total, len(text), b"JSON") + text)
    stream.write(struct.pack("<I4s", length, b"BIN"))
    for array in arrays:
        stream.write(np.ascontiguousarray(array).data)


_WRITERS = {".ply": _ply, ".obj": _obj, ".stl": _stl, ".glb": _glb}
MESH_SUFFIXES = tuple(_WRITERS)
