"""A display curve is told from unequal lamps."""

import numpy as np
import pytest

import sg_normals as sg
from sg_normals.scenes import unit
from sg_normals.support.notices import collected

V, U = np.indices((64, 64))
DEPTH = -8 * np.exp(-((U - 24) ** 2 + (V - 30) ** 2) / 90) - 4 * np.exp(-((U - 46) ** 2 + (V - 40) ** 2) / 40)
NORMALS = unit(np.dstack([*np.gradient(DEPTH)[::-1], -np.ones(U.shape)]))
RISES, TURNS = np.radians([20, 45, 70]).repeat(6), np.arange(18) * 1.1
LIGHTS = np.c_[np.cos(RISES) * np.cos(TURNS), np.cos(RISES) * np.sin(TURNS), -np.sin(RISES)]


def photographs(gamma, spread):
    random = np.random.default_rng(0)
    linear = 0.6 * np.maximum(np.einsum("vux,kx->kvu", NORMALS, LIGHTS), 0) * random.lognormal(0, spread, (18, 1, 1))
    return np.rint(65535 * (linear ** (1 / gamma) + random.normal(0, 0.001, linear.shape)).clip(0, 1)).astype(np.uint16)


@pytest.mark.parametrize("gamma", [1, 1.8, 2.2])
@pytest.mark.parametrize("spread", [0, 0.15])
def test_the_relief_keeps_its_height(gamma, spread):
    with collected() as said:
        depth = sg.photometric_stereo(photographs(gamma, spread), LIGHTS).depth
    assert depth.std() / DEPTH.std() == pytest.approx(1, abs=0.05)
    assert any("display curve" in each for each in said.notes) == (gamma != 1)


def test_a_stated_gamma_is_obeyed():
    with collected():
        depths = [sg.photometric_stereo(photographs(2.2, 0), LIGHTS, gamma=each).depth for each in (1, 2.2)]
    assert depths[0].std() < 0.6 * depths[1].std()
    assert depths[1].std() == pytest.approx(DEPTH.std(), rel=0.05)
