"""Counts and sensor readings as instruments give them."""

import itertools
from functools import reduce

import numpy as np
import pytest
from harness import npy

BRAS = {"X": np.array([[1, 1], [1, -1]]) / 2**0.5, "Y": np.array([[1, -1j], [1, 1j]]) / 2**0.5, "Z": np.eye(2)}
BASES = ["".join(letters) for letters in itertools.product("XYZ", repeat=3)]
READOUT = np.array([[[0.97, 0.08], [0.03, 0.92]], [[0.95, 0.12], [0.05, 0.88]], [[0.99, 0.05], [0.01, 0.95]]])
SHOTS = 4000


def state(rng):
    ket = rng.normal(size=8) + 1j * rng.normal(size=8)
    return ket / np.linalg.norm(ket)


def counts(ket, rng, readout=None):
    chances = np.array([abs(reduce(np.kron, map(BRAS.get, basis)) @ ket) ** 2 for basis in BASES])
    return rng.multinomial(SHOTS, chances if readout is None else chances @ reduce(np.kron, readout).T)


def by_outcome(table, rng, step=1):
    """In any order, and without the outcomes that never came."""
    return [{f"{at:03b}"[::step]: int(row[at]) for at in rng.permutation(8) if row[at]} for row in table]


def tomography(api, ket, values, **fields):
    job = api.solve("psd", {"bases": BASES, "values": values, **fields})
    return (ket.conj() @ api.array(job["id"], "matrix") @ ket).real, job["result"]


def is_mismatch(result):
    return any(warning["code"] == "model_mismatch" for warning in result["warnings"])


@pytest.mark.parametrize("seed", range(3))
def test_counts_are_matched_by_outcome_and_reversed_bits_are_noticed(api, seed):
    rng = np.random.default_rng(seed)
    table = counts(ket := state(rng), rng)
    fidelity, result = tomography(api, ket, by_outcome(table, rng))
    assert 1 - fidelity < result["estimated_error"] < 0.03 and result["determined"] and not is_mismatch(result)
    result = tomography(api, ket, by_outcome(table, rng, -1))[1]
    assert is_mismatch(result) and not result["determined"]


def test_readout_error_is_undone_if_it_is_given_or_was_mitigated(api):
    rng = np.random.default_rng(0)
    table = counts(ket := state(rng), rng, READOUT)
    mitigated = np.linalg.solve(reduce(np.kron, READOUT), table.T).T
    assert tomography(api, ket, table.tolist())[0] < 0.9
    assert tomography(api, ket, table.tolist(), readout=READOUT.tolist())[0] > 0.98
    assert tomography(api, ket, mitigated.tolist())[0] > 0.98


@pytest.mark.parametrize("seed", range(3))
def test_slightly_wrong_gains_add_no_sources(api, seed):
    rng = np.random.default_rng(seed)

    def noise(*shape):
        return rng.normal(size=shape) + 1j * rng.normal(size=shape)

    steering = np.exp(1j * np.pi * np.outer(np.sin(np.radians([-20, 35])), np.arange(10)))
    snapshots = (noise(500, 2) @ steering) * (1 + 0.03 * noise(10)) + 0.05 * noise(500, 10)
    found = api.array(api.solve("psd", files={"snapshots": npy(snapshots)})["id"], "frequencies")
    assert sorted(found) == pytest.approx(sorted(np.sin(np.radians([-20, 35])) / 2 % 1), abs=0.003)
