"""Matrix products in blocks, against NumPy's."""

import numpy as np
import pytest

from sg_normals.support.threads import serial_product


@pytest.mark.parametrize("rows", [(), (5,), (64,), (2, 301)])
@pytest.mark.parametrize("shape", [(64, 64), (114, 1), (600, 600)])
def test_a_product_in_blocks_equals_a_whole_one(rows, shape):
    random = np.random.default_rng(0)
    left = random.normal(size=(*rows, shape[0]))
    right = random.normal(size=shape)
    assert serial_product(left, right) == pytest.approx(left @ right, abs=1e-10)
