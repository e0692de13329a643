"""The usual glue: FastAPI in front, Celery and Redis behind, NumPy inside. Nothing is kept on disk."""

import json
import os
from typing import Any

import numpy as np
from celery import Celery
from fastapi import FastAPI, Request, Response
from redis.asyncio import Redis

REDIS = os.environ["PEER_REDIS"]
queue, api, results = Celery(broker=REDIS, backend=REDIS), FastAPI(), Redis.from_url(REDIS, max_connections=1000)


def square_root(body: str) -> Any:
    values, vectors = np.linalg.eigh(json.loads(body)["matrix"])
    return ((vectors * np.sqrt(values.clip(0))) @ vectors.T).tolist()


task = queue.task(square_root, name="square_root")


async def solve(request: Request) -> Response:
    """Waits on Redis's own notification, which is faster than polling or AsyncResult.get."""
    id = os.urandom(16).hex()
    async with results.pubsub(ignore_subscribe_messages=True) as channel:
        await channel.subscribe(f"celery-task-meta-{id}")
        task.apply_async([(await request.body()).decode()], task_id=id, ignore_result=False)
        while not (message := await channel.get_message(timeout=60)):
            pass
    return Response(message["data"], media_type="application/json")


api.post("/v1/solve/sqrt")(solve)
