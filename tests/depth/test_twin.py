"""The compiled cascade, and the hand-written gradients that train it, against the plain twin."""

import check_twin
import depth_twin as twin
import numpy as np
import pytest

import sg_normals as sg
from sg_normals.depth.cascade import model
from sg_normals.depth.cascade.grids import AROUND, BESIDE, COARSER, FINER, PLANE
from sg_normals.depth.cascade.model import Node, RoundWeights, SideWeights
from sg_normals.depth.cascade.rounds import WORK_ROWS
from sg_normals.depth.cascade.run import Cascade, Weights, frame_features, shipped_matrices, weights_for
from sg_normals.depth.estimate import cascade_estimate
from sg_normals.depth.heights import new_heights
from sg_normals.depth.moves import limited_moves, move_limits
from sg_normals.depth.noise import FrameNoise, measure_noise
from sg_normals.jit.simd32 import WIDTH
from sg_normals.scenes import angles, sensor_depth, still_life
from training.depth.gradients import FITTED, PARALLEL, first_nodes_back, round_back
from training.depth.recording import Recording, aligned_zeros, zeros_like

QUIET = np.full(model.BANDS, 0.3)
WEIGHTS = weights_for(shipped_matrices(), frame_features(FrameNoise(QUIET, 0.1, 1.0)))


def heights_of(width, height, **sensor):
    """With a band of sparse pixels at the top."""
    heights = (sensor_depth(still_life(width, height, seed=4), **sensor) * width * 0.35).astype("f4").astype(float)
    band = heights[: height * 3 // 10]
    band[np.random.default_rng(0).random(band.shape) < 0.8] = np.nan
    return heights


SENSORS = [{"noise": 0.05}, {"noise": 1, "holes": 0.05}, {"noise": 0.5, "correlation": 2, "step": 2}]


@pytest.mark.parametrize("sensor", SENSORS)
@pytest.mark.parametrize("size", [(171, 133), (64, 32), (9, 5)])
def test_the_compiled_noise_equals_its_plain_twin(sensor, size):
    heights = heights_of(*size, **sensor)
    found = measure_noise(bordered(heights))
    assert np.allclose(found.quiet, check_twin.quiet_noise(heights), rtol=2e-3)
    assert found.straight == pytest.approx(check_twin.straight_share(heights), abs=1e-3)


@pytest.mark.parametrize("sensor", [*SENSORS, {"noise": 0.7, "correlation": 1.5}])
@pytest.mark.parametrize("stated", [None, 0.3])
def test_the_compiled_cascade_and_check_equal_their_plain_twins(sensor, stated):
    heights = heights_of(171, 133, **sensor)
    seen = np.isfinite(heights)
    nodes = twin.cascade(
        heights, twin.Frame(check_twin.quiet_noise(heights), check_twin.straight_share(heights), stated)
    )
    expected = check_twin.checked(heights, nodes, stated)
    noise = None if stated is None else np.array(stated)
    found = cascade_estimate(heights, seen, sg.Orthographic(), noise=noise, with_moves=True, with_error=True)
    normals = np.dstack([expected.slope_u, expected.slope_v, -np.ones(seen.shape)])
    assert np.mean(angles(found.normals, normals)[seen] < 0.05) > 0.99
    moves = (expected.height - heights).astype("f4")
    limited = limited_moves(moves, move_limits(moves), heights.astype("f4"), PARALLEL)
    assert np.percentile(np.abs(found.moves - limited)[seen], 99) < 0.005
    assert np.percentile(np.abs(np.log(found.guess / np.exp(2 * expected.context[0]).clip(0, 90)))[seen], 99) < 0.01


def bordered(heights):
    whole, inside = new_heights(*heights.shape)
    inside[:] = heights
    return whole


def planes_of(grid):
    return grid.values[1:-1, :, WIDTH : WIDTH + grid.width].swapaxes(0, 1)


def random_gradient(grid, random):
    gradient = zeros_like(grid)
    planes_of(gradient)[:FITTED] = random.normal(size=(FITTED, grid.height, grid.width))
    return gradient


def slope_along(function):
    """By central differences, in double precision."""
    return (function(1e-7) - function(-1e-7)) / 2e-7


def assert_same_slope(gradient, direction, function):
    scale = np.linalg.norm(gradient * direction)
    assert scale > 0
    assert abs(np.sum(gradient * direction, dtype=float) - slope_along(function)) < 0.01 * scale


def gentle_weights(shapes, random):
    """Their outputs stay within the bounds, beyond which the gradient is inexact on purpose."""
    return type(shapes)(*(random.normal(0, 0.12, shape).astype("f4").astype(float) for shape in shapes))


def flat(matrices):
    return np.concatenate([each.ravel() for each in matrices]).astype("f4")


@pytest.mark.parametrize(
    ("kind", "level", "stage"),
    [(AROUND, 2, model.BEFORE), (BESIDE, 0, model.AFTER), (FINER, 1, model.DOWN), (COARSER, 1, model.UP)],
    ids=["around", "beside", "finer", "coarser"],
)
def test_the_gradient_of_each_kind_of_round(kind, level, stage):
    random, step = np.random.default_rng(kind), 2.0**level
    weights = gentle_weights(model.ROUND_SHAPES, random)
    weights.node_output[model.numbered(model.NodeOutputs).tilt_gain, -1] = 2
    cascade = Cascade(WEIGHTS, QUIET, PARALLEL)
    own = cascade.first_nodes(bordered(heights_of(37, 29, noise=0.3, holes=0.1)))
    others = cascade.round(FINER, level, model.DOWN, own, own) if kind == COARSER else own
    by_result = random_gradient(cascade.round(kind, level, stage, own, others), random)
    by_own = zeros_like(own)
    by_others = zeros_like(others) if kind == COARSER else by_own
    work, back, sums = (aligned_zeros(rows, WIDTH) for rows in (WORK_ROWS, WORK_ROWS, len(flat(weights))))
    round_back(kind, own, others, by_own, by_others, by_result, flat(weights), step, 0.3, work, back, sums)

    def gathered(own_change=0, others_change=0):
        nodes = twin.unstacked(Node, planes_of(own).astype(float) + own_change)
        if kind == COARSER:
            return twin.from_coarser(nodes, twin.unstacked(Node, planes_of(others).astype(float) + others_change))
        return twin.from_finer(nodes, step) if kind == FINER else twin.around(nodes, 8 if kind == AROUND else 4)

    fixed = gathered()
    seen = twin.compare(fixed, step)
    node_features, pair_features = twin.features_of(fixed, seen, step, 0.3)

    def loss(near=fixed, matrices=weights):
        """Training holds the gates and the logarithms constant. Of the features, only the contexts change."""
        node, pair = twin.features_of(near, seen, step, 0.3)
        node = node_features._replace(own_context=node.own_context, others_context=node.others_context)
        outputs, weight = twin.weigh(node, pair_features._replace(pair_context=pair.pair_context), seen.gate, matrices)
        result = twin.average(near, twin.compare(near, step), outputs, weight, step)
        return np.sum(twin.stacked(result) * planes_of(by_result))

    for name in RoundWeights._fields:
        change = RoundWeights(*(random.normal(size=each.shape) * (each is getattr(weights, name)) for each in weights))
        changed = lambda size, change=change: twin.each_field(lambda a, b: a + size * b, weights, change)  # noqa: E731
        assert_same_slope(sums.sum(1), flat(change), lambda size, changed=changed: loss(matrices=changed(size)))
    inputs = {"own_change": (own, by_own)} | ({"others_change": (others, by_others)} if kind == COARSER else {})
    for name, (grid, gradient) in inputs.items():
        for plane in range(FITTED):
            change = np.zeros(planes_of(grid).shape)
            change[plane] = random.normal(size=change.shape[1:]) * planes_of(grid)[PLANE.present]
            assert_same_slope(
                planes_of(gradient), change, lambda size, n=name, c=change: loss(gathered(**{n: size * c}))
            )


@pytest.mark.parametrize("name", SideWeights._fields)
def test_the_gradient_of_the_first_slopes(name):
    random, heights = np.random.default_rng(0), heights_of(37, 29, noise=0.3, holes=0.1)
    weights = gentle_weights(model.SIDE_SHAPES, random)
    nodes = Cascade(Weights(flat(weights), WEIGHTS.rounds), QUIET, PARALLEL).first_nodes(bordered(heights))
    by_nodes = random_gradient(nodes, random)
    work, back, sums = (aligned_zeros(rows, WIDTH) for rows in (WORK_ROWS, WORK_ROWS, len(flat(weights))))
    first_nodes_back(bordered(heights), nodes, by_nodes, flat(weights), work, back, sums)
    change = SideWeights(*(random.normal(size=each.shape) * (each is getattr(weights, name)) for each in weights))

    def loss(size):
        changed = twin.each_field(lambda matrix, step: matrix + size * step, weights, change)
        return np.sum(twin.stacked(twin.first_nodes(heights, changed)) * planes_of(by_nodes))

    assert_same_slope(sums.sum(1), flat(change), loss)


def test_a_recording_chains_the_rounds():
    weights, heights = WEIGHTS, heights_of(70, 50, noise=0.7).astype("f4")
    towards = np.random.default_rng(0).normal(size=(4, *heights.shape)).astype("f4")
    gradient = Recording(weights, QUIET, heights).backward(towards).rounds
    stages = [(0, model.DOWN), (1, model.BEFORE), (2, model.AFTER_AGAIN), (0, model.UP), (0, model.AFTER)]
    assert all(gradient[each].any() for each in stages)
    # Only the last round feeds no logarithm, and so has a gradient that plain differences can check.
    step = np.zeros_like(gradient)
    step[0, model.AFTER] = 2e-4 * np.sign(gradient[0, model.AFTER])
    up, down = (
        np.sum(
            Recording(weights._replace(rounds=weights.rounds + each), QUIET, heights).fitted() * towards, dtype=float
        )
        for each in (step, -step)
    )
    assert np.isclose((up - down) / 2, np.sum(gradient * step), rtol=0.1)
