"""Scenes, images and measurements for the checks that run inside Blender."""

import importlib
import struct
import zlib

import bpy
import numpy as np
from mathutils import Euler, Vector
from mathutils.bvhtree import BVHTree

PACKAGE = "bl_ext.user_default.sg_normals"
WIDTH, HEIGHT, BUMP = 96, 64, 8.0


def addon(name):
    return importlib.import_module(f"{PACKAGE}.{name}")


def bump_colours(green=1):
    """A Gaussian bump BUMP pixels tall in the upper left, top row first."""
    v, u = np.indices((HEIGHT, WIDTH))
    height = BUMP * np.exp(-((u - 24) ** 2 + (v - 20) ** 2) / 98)
    normals = np.dstack([height * (u - 24) / 49, -green * height * (v - 20) / 49, np.ones_like(height)])
    return normals / np.linalg.norm(normals, axis=2, keepdims=True) / 2 + 0.5


def write_png(path, colours, bits=8):
    def chunk(kind, data):
        return struct.pack(">I", len(data)) + kind + data + struct.pack(">I", zlib.crc32(kind + data))

    samples = np.rint(colours * (2**bits - 1)).astype(f">u{bits // 8}")
    header = struct.pack(">IIBBBBB", colours.shape[1], len(colours), bits, 2 if colours.shape[2] == 3 else 6, 0, 0, 0)
    rows = zlib.compress(b"".join(b"\0" + row.tobytes() for row in samples))
    path.write_bytes(b"\x89PNG\r\n\x1a\n" + chunk(b"IHDR", header) + chunk(b"IDAT", rows) + chunk(b"IEND", b""))
    return str(path)


def generated(colours, name="map", **options):
    image = bpy.data.images.new(name, colours.shape[1], len(colours), alpha=True, **options)
    rgba = np.dstack([colours, np.ones(colours.shape[:2])])[::-1, :, :4]
    image.pixels.foreach_set(rgba.astype(np.float32).ravel())
    return image


def world_points(target=None):
    bpy.context.view_layer.update()
    target = target or bpy.context.view_layer.objects.active
    points = np.empty(len(target.data.vertices) * 3, np.float32)
    target.data.vertices.foreach_get("co", points)
    matrix = np.array(target.matrix_world)
    return points.reshape(-1, 3) @ matrix[:3, :3].T + matrix[:3, 3]


def assert_bump(label=""):
    points, pixel = world_points(), 2 / WIDTH
    peak = points[points[:, 2].argmax()]
    expected = (24.5 - WIDTH / 2) * pixel, (HEIGHT / 2 - 20.5) * pixel
    assert np.allclose(peak[:2], expected, atol=1.1 * pixel), (label, peak)
    assert abs((peak[2] - np.median(points[:, 2])) / pixel - BUMP) < 0.35, (label, peak)


def inventory():
    kinds = ("objects", "meshes", "images", "scenes", "cameras", "materials", "node_groups", "collections")
    return {kind: sorted(getattr(bpy.data, kind).keys()) for kind in kinds}


def assert_refused(operator, words, **options):
    before = inventory()
    try:
        operator(**options)
    except RuntimeError as error:
        assert words in str(error), error
        assert "Traceback" not in str(error), error
    else:
        raise AssertionError(f"{options} was accepted")
    assert inventory() == before


def still_life(kind="PERSP"):
    """Suzanne and a sphere under a rotated, shifted camera. Returns a tree of their surfaces."""
    scene = bpy.context.scene
    bpy.ops.mesh.primitive_monkey_add(location=(-1, 0, 0), rotation=(0, 0, 0.4))
    bpy.ops.mesh.primitive_uv_sphere_add(segments=64, ring_count=32, location=(1.6, 1, 0.2))
    bpy.ops.object.shade_smooth()
    points, faces = [], []
    for source in scene.objects:
        faces += [[index + len(points) for index in face.vertices] for face in source.data.polygons]
        points += world_points(source).tolist()
    turn = Euler((1.2, 0.2, 0.3))
    bpy.ops.object.camera_add(location=turn.to_matrix() @ Vector((0, 0, 10)), rotation=turn)
    scene.camera = bpy.context.view_layer.objects.active
    lens = scene.camera.data
    lens.type, lens.shift_x, lens.shift_y, lens.ortho_scale = kind, 0.07, -0.05, 7
    scene.render.resolution_x, scene.render.resolution_y, scene.render.resolution_percentage = 480, 360, 50
    return BVHTree.FromPolygons(points, faces)


def distances(tree):
    """From the active object's vertices, as shares of the sphere's diameter."""
    return np.array([tree.find_nearest(point)[3] for point in world_points()[::3].tolist()]) / 2


def mapped_material(target, image):
    """Gives the target a material with this normal map. Returns its Image Texture and Normal Map nodes."""
    material = bpy.data.materials.new("mapped")
    if bpy.app.version < (5, 0):
        material.use_nodes = True
    target.data.materials.append(material)
    nodes, links = material.node_tree.nodes, material.node_tree.links
    texture, node = nodes.new("ShaderNodeTexImage"), nodes.new("ShaderNodeNormalMap")
    texture.image, texture.select, nodes.active = image, True, texture
    links.new(texture.outputs[0], node.inputs["Color"])
    links.new(node.outputs[0], nodes["Principled BSDF"].inputs["Normal"])
    return texture, node


def tree_of(target):
    shown = target.evaluated_get(bpy.context.evaluated_depsgraph_get())
    return BVHTree.FromPolygons(world_points(shown).tolist(), [face.vertices[:] for face in shown.data.polygons])
