"""A warning names the user's own line, however deep in the library it arose."""

import warnings

import numpy as np
import open3d as o3d
import pytest

import open3d_ext
import sg_normals as sg


def with_a_wild_point():
    plane = np.random.default_rng(0).random((500, 3)) * [1, 1, 0]
    return np.vstack([plane, [1e30, 0, 0]])


@pytest.mark.parametrize(
    "call",
    [
        lambda points: sg.normals_from_points(points, facing="up"),
        lambda points: sg.fit_points(sg.Cloud.from_points(points), facing="up"),
        lambda points: open3d_ext.estimate_normals(
            o3d.geometry.PointCloud(o3d.utility.Vector3dVector(points)), facing="up"
        ),
    ],
)
def test_a_warning_names_the_callers_file(call):
    with pytest.warns(sg.InputWarning, match="further away") as caught:
        call(with_a_wild_point())
    assert [each.filename for each in caught] == [__file__]


def test_each_of_two_calls_is_warned_of_under_the_default_filter():
    with warnings.catch_warnings(record=True, action="default") as caught:
        sg.normals_from_points(with_a_wild_point(), facing="up")
        sg.normals_from_points(with_a_wild_point(), facing="up")
    assert len(caught) == 2
