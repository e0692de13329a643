"""Seeded problems from too few measurements to plenty and from no noise to heavy, each with its textbook fit."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy.optimize

from .. import optics, planted
from ..optics import complex_normal
from ..planted import Array

Rng = np.random.Generator
NOISES = (0, 1e-4, 1e-2, 0.1, 0.3)


@dataclass
class Case:
    problem: str
    fields: dict[str, Any]
    truth: Array
    #: Least squares, given the rank and started at the truth. None if the design cannot identify the truth.
    textbook: Array | None
    #: A result's relative error, where that is not its matrix's from `truth`.
    error: Callable[[Any], float] | None = None


def textbook_fit(model: Callable[[Array], Array], start: Array, values: Array, unknowns: int) -> Array | None:
    """The parameters nearest `start` that fit, if there are more values than unknowns and they fix each one."""
    steps = 1e-5 * np.eye(len(start))
    jacobian = np.array([model(start + step) - model(start - step) for step in steps])
    if len(values) <= unknowns or np.linalg.matrix_rank(jacobian, tol=1e-7 * np.linalg.norm(jacobian, 2)) < unknowns:
        return None
    return np.asarray(scipy.optimize.least_squares(lambda x: model(x) - values, start, max_nfev=15).x)


def noisy(clean: Array, rng: Rng) -> Array:
    return np.asarray(clean + rng.choice(NOISES) * np.sqrt(np.mean(clean**2)) * rng.standard_normal(clean.shape))


def intensities(rows: Array, factor: Array, values: Array, **fields: Any) -> Case:
    """A psd case in which `values` measure `|rows @ factor|²`."""
    size, rank = factor.shape

    def unpack(x: Array) -> Array:
        return np.asarray(np.ascontiguousarray(x).view(factor.dtype).reshape(size, rank))

    unknowns = 2 * size * rank - rank**2 if np.iscomplexobj(factor) else size * rank - rank * (rank - 1) // 2
    model = lambda x: (abs(rows @ unpack(x)) ** 2).sum(axis=1)
    fit = textbook_fit(model, factor.ravel().view(float), values.ravel(), unknowns)

    def square(x: Array) -> Array:
        return np.asarray(x @ x.conj().T)

    return Case("psd", {**fields, "values": values}, square(factor), None if fit is None else square(unpack(fit)))


def light(rows: Array, factor: Array, rng: Rng) -> tuple[Array, Array]:
    """The factor and its values: with Gaussian noise, or brightened and counted."""
    clean = (abs(rows @ factor) ** 2).sum(axis=1)
    if rng.random() < 0.6:
        return factor, noisy(clean, rng)
    gain = rng.choice([1, 30, 1e4]) / clean.mean()
    return factor * gain**0.5, rng.poisson(gain * clean).astype(float)


def gaussian_vectors(rng: Rng) -> Case:
    is_complex = rng.random() < 0.5

    def draw(*shape: int) -> Array:
        return complex_normal(rng, *shape) if is_complex else np.asarray(rng.standard_normal(shape))

    size, rank = int(rng.integers(6, 17)), int(rng.integers(1, 4))
    factor = draw(size, rank)
    rows = draw(round(rng.choice([0.7, 1.2, 2, 3, 5, 10]) * factor.view(float).size), size)
    return intensities(rows, *light(rows, factor, rng), vectors=rows.conj())


def masks(rng: Rng) -> Case:
    patterns = complex_normal(rng, int(rng.choice([1, 2, 3, 4, 6, 10])), 5, 5)
    if rng.random() < 0.3:
        patterns = np.vstack([np.ones((1, 5, 5)), patterns.real > 0])
    rows = np.fft.fft2(np.eye(25).reshape(25, 1, 5, 5) * patterns).reshape(25, -1).T
    factor, values = light(rows, complex_normal(rng, 25, 1), rng)
    return intensities(rows, factor, values.reshape(patterns.shape), masks=patterns)


def scan(rng: Rng) -> Case:
    size, window, frame = 32, 8, int(rng.choice([8, 16]))
    starts = np.arange(0, size - window + 1, rng.choice([1, 2, 3, 4, 8]))
    line = np.linspace(-1, 1, window)
    probe = np.exp((-1 + 1j * rng.choice([0, 4])) * line**2)
    rows = np.vstack([np.fft.fft(probe * np.eye(size)[:, at : at + window], frame).T for at in starts])
    factor, values = light(rows, complex_normal(rng, size, 1), rng)
    return intensities(rows, factor, values.reshape(-1, frame), probe=probe, probe_positions=starts)


def pauli_bases(rng: Rng) -> Case:
    qubits, shots = int(rng.integers(2, 4)), int(rng.choice([100, 10_000, 1_000_000]))
    bases = list(rng.permutation(optics.all_bases(qubits))[: round(3**qubits * rng.choice([0.2, 0.4, 0.7, 1, 1]))])
    factor = complex_normal(rng, 2**qubits, int(rng.choice([1, 1, 2, 2**qubits])))
    if factor.shape[1] == 1 and rng.random() < 0.5:
        factor[1:-1], factor[[0, -1]] = 0, 1
    factor /= np.linalg.norm(factor)
    rows = np.vstack([optics.bras(basis) for basis in bases]) * shots**0.5
    return intensities(rows, factor, optics.counts(bases, factor, shots, rng), bases=bases)


def sensor_array(rng: Rng) -> Case:
    positions = np.arange(8) if rng.random() < 0.5 else np.array([0, 1, 4, 7, 9])
    count, snapshots = int(rng.integers(1, 5)), int(rng.choice([30, 300, 3000]))
    start = np.r_[rng.random(count), 10 ** rng.uniform(-0.3, 1, count), 1]

    def waves(x: Array) -> Array:
        return np.asarray(np.exp(2j * np.pi * np.outer(positions, x[:count])) * x[count:-1])

    def matrix(x: Array) -> Array:
        return np.asarray(waves(x) @ waves(x).conj().T + x[-1] ** 2 * np.eye(len(positions)))

    readings = complex_normal(rng, snapshots, count) @ waves(start).T + complex_normal(rng, snapshots, len(positions))

    def flat(x: Array) -> Array:
        return np.asarray(x.ravel().view(float))

    fit = textbook_fit(lambda x: flat(matrix(x)), start, flat(readings.T @ readings.conj() / snapshots), len(start))
    fields = {"snapshots": readings, "sensor_positions": positions}
    return Case("psd", fields, matrix(start), None if fit is None else matrix(fit))


def sketches(rng: Rng) -> Case:
    size, rank = 12, int(rng.integers(1, 4))
    if rng.random() < 0.3:
        a = b = np.exp(-((np.subtract.outer(*[np.arange(size)] * 2) / rng.uniform(0.6, 2.5)) ** 2))[None]
    else:
        a, b = rng.standard_normal((2, rng.choice([1, 2, 4, 8]), rng.choice([4, 7, 12, 16]), size))

    def product(x: Array) -> Array:
        return np.asarray(x[: size * rank].reshape(size, rank) @ x[size * rank :].reshape(rank, size))

    def sketch(x: Array) -> Array:
        return np.asarray(a @ product(x) @ b.transpose(0, 2, 1))

    start = rng.standard_normal(2 * size * rank)
    y = noisy(sketch(start), rng)
    fit = textbook_fit(lambda x: sketch(x).ravel(), start, y.ravel(), rank * (2 * size - rank))
    return Case("sketch", {"a": a, "b": b, "y": y}, product(start), None if fit is None else product(fit))


def sensing(rng: Rng) -> Case:
    size = int(rng.integers(4, 11))
    unknowns, truth = size * (size + 1) // 2, planted.gram(size, size, int(rng.integers(1 << 30)))
    vectors = rng.standard_normal((round(unknowns * rng.choice([0.7, 1.1, 1.5, 3, 8])), size))
    values = noisy(planted.measure(vectors, truth), rng)
    lifted = np.einsum("ki,kj->kij", vectors, vectors).reshape(len(vectors), -1)
    fit = np.linalg.lstsq(lifted, values)[0].reshape(size, size) if len(values) > unknowns else None
    return Case("sensing", {"vectors": vectors, "values": values}, truth, fit)


FAMILIES: dict[str, Callable[[Rng], Case]] = {
    "psd, Gaussian vectors": gaussian_vectors,
    "psd, masks": masks,
    "psd, a scanned probe": scan,
    "psd, Pauli bases": pauli_bases,
    "psd, sensor arrays": sensor_array,
    "sketch, Gaussian or blurring": sketches,
    "sensing": sensing,
}
