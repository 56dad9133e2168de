"""A real Dask scheduler and workers, each a process of its own, on the loopback address alone.

with running_cluster(tmp_path) as cluster:
    ...  # use cluster.address; cluster.workers[0].kill() loses a worker
"""

import json
import os
import subprocess
import sys
import time
from contextlib import contextmanager
from pathlib import Path

from distributed import Client

# As `dask scheduler` and `dask worker`, but with every port, also those of the HTTP servers, free and on loopback.
_NODE = """
import asyncio, sys, distributed
async def main(role, place):
    options = dict(host="127.0.0.1", dashboard=False, dashboard_address="127.0.0.1:0")
    if role == "scheduler":
        node = distributed.Scheduler(port=0, scheduler_file=place, **options)
    else:
        node = distributed.Worker(place, nthreads=1, memory_limit=0, death_timeout=30, **options)
    async with node:
        await node.finished()
asyncio.run(main(*sys.argv[1:]))
"""


class Cluster:
    def __init__(self, folder):
        self.folder = folder
        self.address = None
        self.scheduler = None
        self.workers = []

    def start_scheduler(self):
        card = self.folder / "scheduler.json"
        self.scheduler = self._start("scheduler", card)
        deadline = time.monotonic() + 90
        while not (card.exists() and card.read_text().strip().endswith("}")):
            assert self.scheduler.poll() is None and time.monotonic() < deadline, "the scheduler did not start"
            time.sleep(0.05)
        self.address = json.loads(card.read_text())["address"]

    def add_workers(self, count, first_on_path=None):
        """Starts workers that can import what the tests can, and waits until they have joined."""
        self.workers += [self._start("worker", self.address, first_on_path) for _ in range(count)]
        with Client(self.address, set_as_default=False) as client:
            client.wait_for_workers(sum(worker.poll() is None for worker in self.workers), timeout=90)

    def stop(self):
        for process in filter(None, [*self.workers, self.scheduler]):
            process.kill()
            process.wait()

    def _start(self, role, place, first_on_path=None):
        path = os.pathsep.join(map(str, filter(None, [first_on_path, Path(__file__).parent, *sys.path])))
        env = {**os.environ, "PYTHONPATH": path, "DASK_TEMPORARY_DIRECTORY": str(self.folder)}
        with (self.folder / "cluster.log").open("ab") as log:
            command = [sys.executable, "-c", _NODE, role, str(place)]
            return subprocess.Popen(command, env=env, cwd=self.folder, stdout=log, stderr=log)


@contextmanager
def running_cluster(folder, workers=2):
    cluster = Cluster(folder)
    try:
        cluster.start_scheduler()
        if workers:
            cluster.add_workers(workers)
        yield cluster
    finally:
        cluster.stop()
