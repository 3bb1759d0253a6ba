"""Apply Normal Map in an artist's scene: node graphs, several objects, rigs, and displacement maps."""

import contextlib
import io

import bmesh
import bpy
import numpy as np
from checks_apply import active, apply, bake, bumpy_ball, select_only
from helpers import assert_refused, generated, inventory, mapped_material, tree_of, world_points

Y, X = (np.indices((64, 64)) + 0.5) / 32 - 1


def dome(x, y):
    return 0.1 * np.exp(-((x - 0.2) ** 2) / 0.1 - y * y / 0.05)


def encoded(heights, green=1):
    up, right = np.gradient(heights, 1 / 32)
    normals = np.dstack([-right, -green * up, np.ones_like(heights)])
    colours = normals / np.linalg.norm(normals, axis=2, keepdims=True) / 2 + 0.5
    return generated(colours[::-1], is_data=True, float_buffer=True)


def mapped_plane(image):
    bpy.ops.mesh.primitive_plane_add()
    texture, node = mapped_material(active(), image)
    return node.id_data, texture, node


def assert_dome(label=""):
    x, y, z = world_points().T
    assert np.std(z - dome(x, y)) < 0.12 * np.std(dome(x, y)), (label, np.ptp(z))


def said_by(**options):
    with contextlib.redirect_stdout(io.StringIO()) as said:
        apply(**options)
    return said.getvalue()


def check_nodes_between_the_image_and_the_shader_count(folder):
    tree, texture, node = mapped_plane(encoded(dome(X, Y), green=-1))
    flip, shader = tree.nodes.new("ShaderNodeVectorMath"), tree.nodes["Principled BSDF"]
    flip.operation, flip.inputs[1].default_value, flip.inputs[2].default_value = "MULTIPLY_ADD", (1, -1, 1), (0, 1, 0)
    tree.links.new(texture.outputs[0], flip.inputs[0])
    tree.links.new(flip.outputs[0], node.inputs["Color"])
    coat = tree.nodes.new("ShaderNodeNormalMap")
    coat.inputs["Color"].default_value, shader.inputs["Coat Weight"].default_value = (0.9, 0.5, 0.8, 1), 1
    tree.links.new(coat.outputs[0], shader.inputs["Coat Normal"])
    before = inventory()
    apply(max_faces=8000)
    assert_dome()
    added = {kind: len(names) - len(before[kind]) for kind, names in inventory().items() if names != before[kind]}
    assert added == {"objects": 1, "meshes": 1, "materials": 1}, added
    inputs = active().active_material.node_tree.nodes["Principled BSDF"].inputs
    assert inputs["Coat Normal"].is_linked
    assert not inputs["Normal"].is_linked
    assert shader.inputs["Normal"].is_linked


def check_a_procedural_bump_in_a_group_needs_no_uv_map(folder):
    bpy.ops.mesh.primitive_plane_add(calc_uvs=False)
    tree = mapped_material(active(), None)[1].id_data
    group = bpy.data.node_groups.new("Waves", "ShaderNodeTree")
    group.interface.new_socket("Shader", in_out="OUTPUT", socket_type="NodeSocketShader")
    kinds = "TexCoord", "SeparateXYZ", "Math", "Math", "Bump", "BsdfDiffuse"
    place, axes, times, sine, bump, shader = (group.nodes.new(f"ShaderNode{kind}") for kind in kinds)
    times.operation, times.inputs[1].default_value, sine.operation = "MULTIPLY", 3 * np.pi, "SINE"
    bump.inputs["Distance"].default_value = 0.02
    chain = [(place.outputs["Object"], axes.inputs[0]), (axes.outputs[0], times.inputs[0])]
    chain += [(times.outputs[0], sine.inputs[0]), (sine.outputs[0], bump.inputs["Height"])]
    chain += [
        (bump.outputs[0], shader.inputs["Normal"]),
        (shader.outputs[0], group.nodes.new("NodeGroupOutput").inputs[0]),
    ]
    for link in chain:
        group.links.new(*link)
    user = tree.nodes.new("ShaderNodeGroup")
    user.node_tree = group
    tree.links.new(user.outputs[0], tree.nodes["Material Output"].inputs["Surface"])
    apply(max_faces=20_000)
    x, _, z = world_points().T
    assert np.std(z - 0.02 * np.sin(3 * np.pi * x)) < 0.002
    assert shader.inputs["Normal"].is_linked


def check_a_baked_round_model_matches_the_plain_reading(folder):
    high, low = bumpy_ball()
    node = bake(high, low)
    tree, truth = node.id_data, tree_of(high)
    idle = tree.nodes.new("ShaderNodeBump")
    tree.links.new(node.outputs[0], idle.inputs["Normal"])
    tree.links.new(idle.outputs[0], tree.nodes["Principled BSDF"].inputs["Normal"])
    select_only(low)
    apply(max_faces=60_000)
    assert np.mean([truth.find_nearest(each)[3] for each in world_points()[::20].tolist()]) < 0.004


def check_no_change_is_no_success(folder):
    _, _, node = mapped_plane(encoded(0 * X))
    assert_refused(apply, "nothing to apply")
    node.inputs["Strength"].default_value = 0
    assert_refused(apply, "Strength is 0")


def check_largest_move_and_the_report_for_printing(folder):
    mapped_plane(encoded(dome(X, Y)))
    plain = active()
    said = said_by(max_faces=5000, max_move=0.02)
    assert np.abs(world_points()[:, 2]).max() <= 0.02001
    assert "Largest Move" in said
    assert " open edges" in said
    plain.modifiers.new("wall", "SOLIDIFY").thickness = 0.3
    select_only(plain)
    assert "Closed: no open edges" in said_by(max_faces=5000), said


def check_objects_that_share_a_rim_stay_closed(folder):
    image, halves = encoded(0.01 * np.sin(6 * np.pi * X) * np.sin(3 * np.pi * Y)), []
    for top in (True, False):
        bpy.ops.mesh.primitive_uv_sphere_add(segments=16, ring_count=8)
        halves.append(half := active())
        half.data.shade_smooth()
        mapped_material(half, image)
        mesh = bmesh.new()
        mesh.from_mesh(half.data)
        bmesh.ops.delete(
            mesh, geom=[f for f in mesh.faces if (f.calc_center_median().z > 0.38) == top], context="FACES"
        )
        mesh.to_mesh(half.data)
    halves[1].scale.x, halves[1].rotation_euler.z = -1, np.pi / 2
    select_only(*halves)
    assert "no open edges" in said_by(max_faces=6000)
    mesh = bmesh.new()
    for each in bpy.context.selected_objects:
        assert each.data.polygons[0].normal.dot(each.data.polygons[0].center) > 0
        each.data.transform(each.matrix_world)
        mesh.from_mesh(each.data)
    bmesh.ops.remove_doubles(mesh, verts=mesh.verts, dist=1e-4)
    assert len(bpy.context.selected_objects) == 2
    assert not any(edge.is_boundary for edge in mesh.edges)
    halves[1].data.materials.clear()
    select_only(*halves)
    apply(max_faces=6000)
    other, rim = tree_of(halves[1]), bmesh.new()
    rim.from_mesh(active().data)
    assert max(other.find_nearest(each.co)[3] for each in rim.verts if each.is_boundary) < 1e-3


def check_a_rigged_model_keeps_its_parent_groups_and_armature(folder):
    bpy.ops.object.armature_add()
    rig = active()
    mapped_plane(encoded(dome(X, Y)))
    plain = active()
    plain.parent, plain.modifiers.new("rig", "ARMATURE").object = rig, rig
    plain.vertex_groups.new(name="Bone").add([0, 1, 2, 3], 1, "REPLACE")
    plain.vertex_groups.new(name="Right").add([1, 3], 1, "REPLACE")
    rig.pose.bones[0].location.x = 5
    apply(max_faces=5000)
    result = active()
    assert_dome("at rest")
    assert result.parent == rig
    assert result.modifiers[0].object == rig
    assert plain.modifiers[0].show_viewport
    assert abs(np.ptp(world_points(result.evaluated_get(bpy.context.evaluated_depsgraph_get()))[:, 0]) - 2) < 1e-4
    assert world_points(result.evaluated_get(bpy.context.evaluated_depsgraph_get()))[:, 0].min() > 3.9
    for vertex in list(result.data.vertices)[::97]:
        weights = {each.group: each.weight for each in vertex.groups}
        assert weights[0] == 1
        assert abs(weights.get(1, 0) - (vertex.co.x + 1) / 2) < 1e-3


def check_the_result_as_a_displacement_map(folder):
    high, low = bumpy_ball()
    bake(high, low)
    truth = tree_of(high)
    select_only(low)
    apply(max_faces=60_000, output="MODIFIER")
    points = world_points(active().evaluated_get(bpy.context.evaluated_depsgraph_get()))
    assert len(active().data.polygons) == len(low.data.polygons)
    assert len(points) > 10_000
    assert np.mean([truth.find_nearest(each)[3] for each in points[::20].tolist()]) < 0.005
    select_only(low)
    apply(max_faces=60_000, output="MATERIAL")
    nodes = active().active_material.node_tree.nodes
    assert 0.06 < nodes["Displacement"].inputs["Scale"].default_value < 0.12
    assert not nodes["Principled BSDF"].inputs["Normal"].is_linked
    assert "Displacement" not in low.active_material.node_tree.nodes
