"""Front ends take the core's options, and the defaults that they show are the real ones."""

import inspect

import numpy as np
import pytest
from surfaces import waves

import open3d_ext
import sg_normals as sg


@pytest.mark.parametrize(
    ("function", "source"),
    [
        (sg.fit_points, sg.normals_from_points),
        (sg.fit_depth, sg.normals_from_depth),
        (open3d_ext.normal_map, sg.normals_from_depth),
        (open3d_ext.fit_depth, open3d_ext.normal_map),
        (open3d_ext.point_cloud_from_rgbd, open3d_ext.normal_map),
        (open3d_ext.estimate_normals, sg.normals_from_points),
        (open3d_ext.fit_points, sg.normals_from_points),
        (open3d_ext.mesh_from_normal_map, sg.integrate_normals),
        (open3d_ext.mesh_from_normal_map, sg.Surface.to_mesh),
    ],
)
def test_a_function_that_passes_options_on_takes_them_all(function, source):
    defaults = {name: each.default for name, each in inspect.signature(function).parameters.items()}
    options = [each for each in inspect.signature(source).parameters.values() if each.kind is each.KEYWORD_ONLY]
    # An Open3D cloud is never a batch.
    options = [each for each in options if each.name != "batch" or function is sg.fit_points]
    assert {each.name: each.default for each in options}.items() <= defaults.items()


@pytest.mark.parametrize("function", [sg.integrate_normals, sg.relief_from_normals])
def test_typing_out_the_shown_defaults_changes_nothing(function):
    normals = waves()[1]
    parameters = inspect.signature(function).parameters.values()
    shown = {each.name: eval(repr(each.default)) for each in parameters if each.default is not each.empty}
    assert np.array_equal(function(normals, **shown).depth, function(normals).depth)
