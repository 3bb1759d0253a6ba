"""Polynomial patches over neighbourhoods, each in its own tangent frame."""

import numpy as np

from ..kernels.polynomial import fit_polynomial, workspace
from ..support.compiled import compiled
from ..support.validation import Array

# A patch is one row: its frame (two tangents, then the normal), centroid, and the numbers below.
CENTROID, RADIUS, WIDE, NARROW, RESIDUAL, COEFFICIENTS = 9, 12, 13, 14, 15, 16
_FADE = 2.2


@compiled
def diagonalise(matrix: Array, axes: Array) -> None:
    """Jacobi rotations of a symmetric 3 x 3, in place. `axes` gets the eigenvectors as rows, largest first."""
    for i in range(3):
        for j in range(3):
            axes[i, j] = i == j
    for step in range(24):
        p, q, r = step % 3, (step + 1) % 3, (step + 2) % 3
        off = matrix[p, q]
        size = 1e-13 * (abs(matrix[0, 0]) + abs(matrix[1, 1]) + abs(matrix[2, 2]))
        if abs(off) <= size:
            if abs(matrix[p, r]) + abs(matrix[q, r]) <= size:
                break
            continue
        theta = (matrix[q, q] - matrix[p, p]) / (2 * off)
        tangent = (1.0 if theta >= 0 else -1.0) / (abs(theta) + np.sqrt(theta * theta + 1))
        cosine = 1 / np.sqrt(tangent * tangent + 1)
        sine, rp, rq = tangent * cosine, matrix[r, p], matrix[r, q]
        matrix[p, p] -= tangent * off
        matrix[q, q] += tangent * off
        matrix[p, q] = matrix[q, p] = 0.0
        matrix[r, p] = matrix[p, r] = cosine * rp - sine * rq
        matrix[r, q] = matrix[q, r] = sine * rp + cosine * rq
        for j in range(3):
            axes[p, j], axes[q, j] = cosine * axes[p, j] - sine * axes[q, j], sine * axes[p, j] + cosine * axes[q, j]
    for step in range(3):
        i = step % 2
        if matrix[i, i] < matrix[i + 1, i + 1]:
            matrix[i, i], matrix[i + 1, i + 1] = matrix[i + 1, i + 1], matrix[i, i]
            for j in range(3):
                axes[i, j], axes[i + 1, j] = axes[i + 1, j], axes[i, j]


@compiled
def fit_patches(points: Array, members: Array, order: int, patches: Array) -> None:
    """Fit height over the principal plane of each row of `members`, whose first entry is its centre."""
    count = members.shape[1]
    rows, factor, coefficients = workspace(order, count)
    local, scatter, axes = np.empty((3, count)), np.empty((3, 3)), np.empty((3, 3))
    for item in range(len(members)):
        patch = patches[item]
        for i in range(3):
            total = 0.0
            for k in range(count):
                local[i, k] = points[members[item, k], i] - points[members[item, 0], i]
                total += local[i, k]
            for k in range(count):
                local[i, k] -= total / count
            patch[CENTROID + i] = points[members[item, 0], i] + total / count
            for j in range(i + 1):
                total = 0.0
                for k in range(count):
                    total += local[i, k] * local[j, k]
                scatter[i, j] = scatter[j, i] = total / count
        diagonalise(scatter, axes)
        radius = np.sqrt(2 * (scatter[0, 0] + scatter[1, 1])) + 1e-150
        on_a_line = scatter[1, 1] < 1e-12 * scatter[0, 0]
        for i in range(3):
            row = i + 1 if i < 2 else len(rows) - 1
            scale = 0.0 if on_a_line and i > 0 else 1 / radius
            for k in range(count):
                rows[row, k] = (local[0, k] * axes[i, 0] + local[1, k] * axes[i, 1] + local[2, k] * axes[i, 2]) * scale
            for j in range(3):
                patch[3 * i + j] = axes[i, j]
        residual = fit_polynomial(order, count, rows, factor, coefficients)
        patch[RADIUS], patch[WIDE], patch[NARROW] = radius, scatter[0, 0], max(scatter[1, 1], 0.0)
        patch[RESIDUAL] = residual * radius**2 / max(count - len(coefficients), 1)
        for term in range(len(coefficients)):
            patch[COEFFICIENTS + term] = coefficients[term]


@compiled
def cast_votes(points: Array, members: Array, order: int, patches: Array, weights: Array, tensors: Array) -> None:
    """Add weight * n n^T, of the patch's normal above each member, to that member's tensor.

    Tensors need no common sign, and a vote fades toward the patch's rim.
    """
    x_powers, y_powers = np.ones(order + 1), np.ones(order + 1)
    for item in range(len(members)):
        patch = patches[item]
        for k in range(members.shape[1]):
            point, x, y = members[item, k], 0.0, 0.0
            for i in range(3):
                offset = (points[point, i] - patch[CENTROID + i]) / patch[RADIUS]
                x, y = x + offset * patch[i], y + offset * patch[3 + i]
            slope_x, slope_y, term = 0.0, 0.0, COEFFICIENTS + 1
            for degree in range(1, order + 1):
                x_powers[degree], y_powers[degree] = x_powers[degree - 1] * x, y_powers[degree - 1] * y
                for j in range(degree + 1):
                    slope_x += (degree - j) * patch[term] * x_powers[max(degree - j - 1, 0)] * y_powers[j]
                    slope_y += j * patch[term] * x_powers[degree - j] * y_powers[max(j - 1, 0)]
                    term += 1
            nx = patch[6] - slope_x * patch[0] - slope_y * patch[3]
            ny = patch[7] - slope_x * patch[1] - slope_y * patch[4]
            nz = patch[8] - slope_x * patch[2] - slope_y * patch[5]
            fade = 1 / (1 + _FADE * (x * x + y * y)) ** 2
            weight = weights[item] * fade / (nx * nx + ny * ny + nz * nz)
            tensor = tensors[point]
            tensor[0] += weight * nx * nx
            tensor[1] += weight * ny * ny
            tensor[2] += weight * nz * nz
            tensor[3] += weight * nx * ny
            tensor[4] += weight * ny * nz
            tensor[5] += weight * nz * nx


@compiled
def principal_axes(tensors: Array, normals: Array) -> None:
    matrix, axes = np.empty((3, 3)), np.empty((3, 3))
    for item in range(len(tensors)):
        for i in range(3):
            matrix[i, i] = tensors[item, i]
            matrix[i, (i + 1) % 3] = matrix[(i + 1) % 3, i] = tensors[item, 3 + i]
        diagonalise(matrix, axes)
        for i in range(3):
            normals[item, i] = axes[0, i]
