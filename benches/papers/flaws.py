"""Seeded problems from instruments with flaws, some of which matrec models and some of which it does not."""

from collections.abc import Callable
from functools import partial, reduce
from typing import Any

import numpy as np
import scipy.ndimage

from .. import optics
from ..optics import complex_normal
from ..planted import Array
from .problems import Case, Rng

SIDE, WINDOW, BORDER = 32, 12, 3
MODELLED = ["centred", "defocus", "beamstop", "between pixels", "two modes", "round"]
UNMODELLED = ["rounded positions", "background", "exposure"]


def image_error(truth: Array, result: Any) -> float:
    """The matrix's, inside the border, and up to the factor and the tilt that an unknown probe hides."""
    found, truth = (image[BORDER : SIDE - BORDER, BORDER : SIDE - BORDER] for image in (result.signal, truth))
    turns, places = found * truth.conj(), np.indices(truth.shape)
    if result.report["settings"]["refine_probe"]:
        tilt = np.angle([np.vdot(turns[:-1], turns[1:]), np.vdot(turns[:, :-1], turns[:, 1:])])
        turns = turns * np.exp(-1j * np.tensordot(tilt, places, 1))
    return float(np.sqrt(2 - 2 * abs(turns.sum() / np.linalg.norm(found) / np.linalg.norm(truth)) ** 2))


def intensities(image: Array, modes: list[Array], positions: Array) -> Array:
    frequencies = np.array(np.meshgrid(*[np.fft.fftfreq(WINDOW)] * 2, indexing="ij"))

    def frame(corner: Array, rest: Array) -> Array:
        lights = np.fft.ifft2(np.fft.fft2(modes) * np.exp(-2j * np.pi * np.tensordot(rest, frequencies, 1)))
        window = image[corner[0] : corner[0] + WINDOW, corner[1] : corner[1] + WINDOW]
        return np.asarray((abs(np.fft.fft2(lights * window)) ** 2).sum(axis=0))

    return np.array([frame(place.astype(int), place % 1) for place in positions])


def scan(flaws: list[str], rng: Rng) -> Case:
    flaw, size = rng.choice(flaws), rng.choice([0.1, 0.3, 1])
    y, x = np.mgrid[-1 : 1 : WINDOW * 1j, -1 : 1 : WINDOW * 1j]
    probe = rng.choice([3, 10, 100]) * np.exp((4j - 1) * (x * x + y * y)) * (flaw != "round" or np.hypot(x, y) < 1)
    amplitude, phase = scipy.ndimage.gaussian_filter(rng.standard_normal((2, SIDE, SIDE)), (0, 1.5, 1.5))
    truth = (1 + 0.15 * amplitude / amplitude.std()) * np.exp(0.6j * phase / phase.std())
    steps = np.linspace(0, SIDE - WINDOW, 8).round()
    sent = np.stack(np.meshgrid(steps, steps), axis=-1).reshape(-1, 2)
    positions = sent + size * rng.random(sent.shape) * (flaw in ("between pixels", "rounded positions"))
    modes = [probe * np.exp(0.6j * size * (flaw == "defocus") * (x * x + y * y))]
    means = intensities(truth, modes + [size * x * probe] * (flaw == "two modes"), positions)
    means = means * np.exp(0.2 * size * (flaw == "exposure") * rng.standard_normal((len(means), 1, 1)))
    values = rng.poisson(means + 0.1 * size * (flaw == "background") * means.mean()).astype(float)
    if flaw == "beamstop":
        values[:, :2, :2] = np.nan
    fields = {
        "values": np.fft.fftshift(values, (1, 2)) if flaw == "centred" else values,
        "probe": probe,
        "probe_positions": positions if flaw == "between pixels" else sent,
    }
    return Case("psd", fields, truth, None, partial(image_error, truth))


def qubits(rng: Rng) -> Case:
    """With readout error that is given or was mitigated, or with the bits the other way."""
    flaw, count = rng.choice(["readout", "mitigated", "reversed"]), int(rng.integers(2, 4))
    bases, factor = optics.all_bases(count), complex_normal(rng, 2**count, int(rng.choice([1, 2, 2**count])))
    factor /= np.linalg.norm(factor)
    slips = rng.uniform(0.005, 0.1, (count, 2)) * (flaw != "reversed")
    readout = np.array([[[1 - up, down], [up, 1 - down]] for up, down in slips])
    confusion = reduce(np.kron, readout)
    chances = np.array([confusion @ (abs(optics.bras(basis) @ factor) ** 2).sum(axis=1) for basis in bases])
    values = rng.multinomial(rng.choice([300, 10_000]), chances / chances.sum(axis=1, keepdims=True)).astype(float)
    fields = {
        "bases": [basis[::-1] for basis in bases] if flaw == "reversed" else bases,
        "values": np.linalg.solve(confusion, values.T).T if flaw == "mitigated" else values,
        "readout": readout if flaw == "readout" else None,
    }
    return Case("psd", fields, factor @ factor.conj().T, None)


def sensors(rng: Rng) -> Case:
    """With gains that are off, or with very few snapshots."""
    count, (snapshots, flaw) = int(rng.integers(1, 4)), [(1, 0), (3, 0), (200, 0.03), (200, 0.1)][rng.integers(4)]
    waves = np.exp(2j * np.pi * np.outer(np.arange(8), rng.random(count))) * 10 ** rng.uniform(0, 1.2, count)
    signals, gains = complex_normal(rng, snapshots, count), np.exp(flaw * complex_normal(rng, 8))
    readings = signals @ waves.T * gains + complex_normal(rng, snapshots, 8)
    return Case("psd", {"snapshots": readings}, waves @ waves.conj().T + np.eye(8), None)


FLAWED: dict[str, Callable[[Rng], Case]] = {
    "psd, scans with flaws that are modelled": partial(scan, MODELLED),
    "psd, scans with other flaws": partial(scan, UNMODELLED),
    "psd, flawed counts of qubits": qubits,
    "psd, flawed arrays": sensors,
}
