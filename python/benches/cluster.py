"""Times `cluster.create` on one and two one-thread workers, and projects a hundred.

Usage: python python/benches/cluster.py TREE SCRATCH [ROUNDS]
"""

import logging
import statistics
import sys
import time
from collections import defaultdict
from contextlib import ExitStack
from pathlib import Path
from typing import cast

from distributed import Client, LocalCluster

import hufpack
import hufpack.cluster

STAGES = "walk", "plan", "write", "join"
PROJECTED_WORKERS = 100


class StageTimes(logging.Handler):
    """Each stage's wall seconds and the client's CPU seconds, in every round."""

    def __init__(self) -> None:
        super().__init__()
        self.rounds: dict[str, list[tuple[float, float]]] = defaultdict(list)

    def emit(self, record: logging.LogRecord) -> None:
        name, wall, cpu = cast(tuple[str, float, float], record.args)
        self.rounds[name].append((wall, cpu))

    def wall(self, name: str) -> float:
        return statistics.median(wall for wall, _ in self.rounds[name])

    def cpu(self, name: str) -> float:
        return statistics.median(cpu for _, cpu in self.rounds[name])


def start(stack: ExitStack, workers: int) -> Client:
    cluster = LocalCluster(  # type: ignore[no-untyped-call]
        n_workers=workers, threads_per_worker=1, host="127.0.0.1", dashboard_address="127.0.0.1:0"
    )
    client: Client = stack.enter_context(Client(stack.enter_context(cluster)))  # type: ignore[no-untyped-call]
    return client


def workers_cpu(client: Client) -> float:
    return float(sum(client.run(time.process_time).values()))


def idle_rate() -> float:
    """The share of a core that this process's schedulers take while there is no job."""
    cpu, wall = time.process_time(), time.perf_counter()
    time.sleep(3)
    return (time.process_time() - cpu) / (time.perf_counter() - wall)


def measure(client: Client, tree: Path, archive: Path, times: StageTimes, idle: float) -> None:
    """Adds a round to `times`, with the CPU seconds of the client's process and of the workers."""
    log = logging.getLogger("hufpack.cluster")
    log.setLevel(logging.INFO)
    log.addHandler(times)
    archive.unlink(missing_ok=True)
    workers, cpu, wall = workers_cpu(client), time.process_time(), time.perf_counter()
    hufpack.cluster.create(client, archive, ".", directory=tree)
    wall, cpu = time.perf_counter() - wall, time.process_time() - cpu
    times.rounds["all"].append((wall, cpu - idle * wall))
    times.rounds["workers"].append((0, workers_cpu(client) - workers))
    log.removeHandler(times)


def main(tree: Path, scratch: Path, rounds: int) -> None:
    scratch.mkdir(parents=True, exist_ok=True)
    plain = hufpack.create(scratch / "plain.hpk", ".", directory=tree, replace=True)
    times = {1: StageTimes(), 2: StageTimes()}
    with ExitStack() as stack:
        clients = {workers: start(stack, workers) for workers in times}
        idle = idle_rate()
        for _ in range(rounds):
            for workers, client in clients.items():
                measure(client, tree, scratch / f"{workers}.hpk", times[workers], idle)
    print(f"| Workers | {' | '.join(STAGES)} | All, s | Client's CPU | Workers' CPU | Size |")
    print("|---" + "|--:" * (len(STAGES) + 4) + "|")
    for workers, own in times.items():
        seconds = [*map(own.wall, (*STAGES, "all")), own.cpu("all"), own.cpu("workers")]
        size = (scratch / f"{workers}.hpk").stat().st_size / plain.archive_bytes
        print(f"| {workers} | {' | '.join(f'{each:.2f}' for each in seconds)} | {size:.4f} |")
    print(f"\nTwo workers are {times[1].wall('all') / times[2].wall('all'):.2f} times as fast.")
    # Only the workers' share shrinks. The client's process also runs the scheduler.
    serial, shared = times[2].cpu("all"), times[2].cpu("workers")
    for workers in 2, PROJECTED_WORKERS:
        projected = (serial + shared) / (serial + shared / workers)
        print(f"Projected from CPU times, not measured: {workers} workers, {projected:.2f} times.")


if __name__ == "__main__":
    if len(sys.argv) not in (3, 4):
        sys.exit(__doc__)
    main(Path(sys.argv[1]), Path(sys.argv[2]), int(sys.argv[3]) if sys.argv[3:] else 5)
