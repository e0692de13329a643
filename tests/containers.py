"""`make test-containers`: builds the Dockerfile and exercises both compose set-ups.

RUST_IMAGE, RUNTIME_IMAGE and POSTGRES_IMAGE choose other base images than the official ones.
"""

import os
import secrets
import shutil
import subprocess
from contextlib import contextmanager

import numpy as np
from harness import ENDLESS, ROOT, Api, eventually, free_port, npy

COMPOSE = ["docker-compose"] if shutil.which("docker-compose") else ["docker", "compose"]


def output(*command, **options):
    return subprocess.run(command, check=True, stdout=subprocess.PIPE, text=True, **options).stdout.strip()


@contextmanager
def deployment(file):
    port, project = free_port(), f"matrec-test-{secrets.token_hex(3)}"
    keys, (key, other) = ROOT / "secrets" / project, [secrets.token_hex(16) for _ in range(2)]
    keys.write_text(f"{key}\n{other}\n")
    env = {
        **os.environ,
        "MATREC_API_KEYS_FILE": f"/secrets/{project}",
        "MATREC_PORT": str(port),
        "POSTGRES_PASSWORD": secrets.token_hex(12),
        "MATREC_LEASE_SECONDS": "3",
    }

    def compose(*arguments):
        return output(*COMPOSE, "-p", project, "-f", file, *arguments, env=env, cwd=ROOT)

    try:
        compose("up", "--build", "--detach")
        with Api(url := f"http://127.0.0.1:{port}", key) as api, Api(url, other) as revoked, Api(url) as anonymous:
            eventually(lambda: api.get("/readyz").is_success, 120)
            assert [client.get("/v1/jobs").status_code for client in (api, revoked, anonymous)] == [200, 200, 401]
            # An editor replaces the file.
            keys.with_suffix(".new").write_text(key)
            keys.with_suffix(".new").replace(keys)
            eventually(lambda: revoked.get("/v1/jobs").status_code == 401)
            yield api, compose, f"{project}_default"
    finally:
        keys.unlink()
        compose("down", "--volumes", "--rmi", "local")


def check_results_outlive_the_containers(api, compose):
    problems = ["completion", "psd", "sensing", "sketch", "sqrt"]
    jobs = [api.solve(problem, files={"data": api.get(f"/v1/examples/{problem}").content}) for problem in problems]
    large = api.solve("sqrt", files={"matrix": npy(4 * np.eye(300))})
    assert all(job["result"]["converged"] and job["result"]["determined"] for job in jobs)
    compose("down")
    compose("up", "--detach")
    eventually(lambda: api.get("/readyz").is_success, 120)
    assert [api.job(job["id"]) for job in jobs] == jobs and api.array(large["id"], "matrix")[0, 0] == 2


def check_healthy_and_unprivileged(container):
    eventually(lambda: output("docker", "inspect", "-f", "{{.State.Health.Status}}", container) == "healthy")
    assert output("docker", "exec", container, "id", "-u") != "0"


def test_single_node():
    with deployment("docker-compose.yml") as (api, compose, _):
        check_results_outlive_the_containers(api, compose)
        check_healthy_and_unprivileged(compose("ps", "-q", "matrec"))


def test_cluster():
    with deployment("docker-compose.cluster.yml") as (api, compose, network):
        check_results_outlive_the_containers(api, compose)
        workers = compose("ps", "-q", "worker").split()
        assert len(workers) == 2
        for container in [*workers, compose("ps", "-q", "api")]:
            check_healthy_and_unprivileged(container)
            assert f'"memory":{3 << 30}' in output("docker", "logs", container, stderr=subprocess.STDOUT)
        api.await_progress(id := api.submit("sqrt", {**ENDLESS, "time_limit": 8}))
        busy = next(worker for worker in workers if id in output("docker", "logs", worker, stderr=subprocess.STDOUT))
        output("docker", "network", "disconnect", network, busy)
        job = api.job(id, wait=100)
        assert (job["state"], job["attempts"]) == ("succeeded", 2)
