"""The forward models of the laboratory designs in NumPy, and the methods that their users run."""

import itertools
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np
import scipy.fft

from .planted import Array

# Row b is the bra of outcome b.
BRAS = {"X": np.array([[1, 1], [1, -1]]) / 2**0.5, "Y": np.array([[1, -1j], [1, 1j]]) / 2**0.5, "Z": np.eye(2)}
RELAXATION = 0.9
# How far rPIE damps the steps of dim pixels, and the epochs before it changes the probe.
PIE_RIDGE, FIXED_EPOCHS = 0.25, 2


def complex_normal(rng: np.random.Generator, *shape: int) -> Array:
    return np.asarray(rng.standard_normal((*shape, 2)) @ [1, 1j] / 2**0.5)


def error_up_to_phase(estimate: Array, truth: Array) -> float:
    return float(
        np.linalg.norm(estimate * np.exp(1j * np.angle(np.vdot(estimate, truth))) - truth) / np.linalg.norm(truth)
    )


@dataclass
class Lighting:
    """Masks over a whole image, or with `corners` one probe that is moved over it."""

    patterns: Array
    shape: tuple[int, int]
    corners: Array | None = None

    def __post_init__(self) -> None:
        height, width = self.patterns.shape[-2:]
        corners = np.empty((0, 2), int) if self.corners is None else self.corners
        self.windows = [np.s_[top : top + height, left : left + width] for top, left in corners]
        self.conjugates = self.patterns.conj()
        power = abs(self.patterns) ** 2
        self.coverage = self.gathered(np.broadcast_to(power, (len(corners) or len(power), height, width))).real

    def gathered(self, frames: Array) -> Array:
        if not self.windows:
            return np.asarray(frames.sum(axis=0))
        image = np.zeros(self.shape, complex)
        for window, frame in zip(self.windows, frames, strict=True):
            image[window] += frame
        return image

    def forward(self, image: Array) -> Array:
        lit = self.patterns * (np.array([image[window] for window in self.windows]) if self.windows else image)
        return np.asarray(scipy.fft.fft2(lit, workers=-1, overwrite_x=True))

    def inverse(self, fields: Array) -> Array:
        return np.asarray(self.gathered(self.conjugates * scipy.fft.ifft2(fields, workers=-1)) / self.coverage)


def raar(lighting: Lighting, values: Array, start: Array, relaxed_steps: int) -> Iterator[Array]:
    """The estimates of Luke's relaxed averaged alternating reflections, and then of error reduction."""
    magnitudes, fields = np.sqrt(values), lighting.forward(start)
    for step in itertools.count():
        matched = fields * (magnitudes / (abs(fields) + 1e-300))
        is_relaxed = step < relaxed_steps
        image = lighting.inverse(2 * matched - fields if is_relaxed else matched)
        yield image
        possible = lighting.forward(image)
        fields = RELAXATION * (fields + possible) + (1 - 2 * RELAXATION) * matched if is_relaxed else possible


def rpie(values: Array, probe: Array, corners: Array, epochs: int) -> tuple[Array, Array]:
    """The image and three modes, by the regularised iterative engine of Maiden, Johnson and Li, in single precision."""
    rng, side = np.random.default_rng(0), len(probe)
    down, across = np.ogrid[-0.5 : 0.5 : side * 1j, -0.5 : 0.5 : side * 1j]
    modes = np.stack([probe, probe * down, probe * across]) * np.sqrt(values.mean()) / np.linalg.norm(probe)
    modes, image, amplitudes = modes.astype("c8"), np.ones(corners.max(axis=0) + side, "c8"), np.sqrt(values)
    # Shorter steps at the end average the noise out.
    for epoch, rate in enumerate(np.interp(np.arange(epochs) / epochs, [0.6, 0.8], [1, 0.25]).tolist()):
        for at in rng.permutation(len(corners)):
            top, left = corners[at]
            patch = image[top : top + side, left : left + side]
            before, far = patch.conj(), scipy.fft.fft2(modes * patch, workers=-1, overwrite_x=True)
            far *= amplitudes[at] / np.sqrt((far.real**2 + far.imag**2).sum(axis=0) + 1e-12) - 1
            correction = scipy.fft.ifft2(far, workers=-1, overwrite_x=True)
            light = (modes.real**2 + modes.imag**2).sum(axis=0)
            patch += (modes.conj() * correction).sum(axis=0) * (rate / (light + PIE_RIDGE * (light.max() - light)))
            if epoch >= FIXED_EPOCHS:
                modes += before * (rate / 2 / abs(before).max() ** 2) * correction
    return image, modes


def all_bases(qubits: int) -> list[str]:
    return ["".join(letters) for letters in itertools.product("XYZ", repeat=qubits)]


def bras(basis: str) -> Array:
    rows = np.ones((1, 1), complex)
    for letter in basis:
        rows = np.kron(rows, BRAS[letter]).astype(complex)
    return rows


def counts(bases: Sequence[str], factor: Array, shots: int, rng: np.random.Generator) -> Array:
    chances = ((abs(bras(basis) @ factor) ** 2).sum(axis=1) for basis in bases)
    return np.array([rng.multinomial(shots, chance / chance.sum()) for chance in chances], dtype=float)


def r_rho_r(rows: Array, values: Array) -> Iterator[Array]:
    """The estimates of Hradil's iteration for the state of greatest likelihood."""
    rows, values = rows[values > 0], values[values > 0]
    kets, state = rows.conj(), np.eye(rows.shape[1], dtype=complex)
    while True:
        ratios = values / np.einsum("ki,ki->k", rows @ state, kets).real
        pull = (kets.T * ratios) @ rows
        state = pull @ state @ pull
        state /= np.trace(state).real
        yield state
