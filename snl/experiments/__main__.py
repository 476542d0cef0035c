"""Run the paper's grid, or what is left of it, and keep one record per run in OUT/runs.csv."""

import argparse
import math
import sys
from collections import Counter
from concurrent.futures import Executor, ThreadPoolExecutor
from contextlib import ExitStack
from pathlib import Path

from snl.experiments._grid import Plan, run_grid
from snl.experiments._launcher import close_launchers
from snl.experiments._protocol import METHODS, ROWS
from snl.experiments._versions import machine


def _parse(arguments: list[str] | None) -> argparse.Namespace:
    parser = argparse.ArgumentParser("python -m snl.experiments", description=__doc__, allow_abbrev=False)
    add = parser.add_argument
    add("--out", type=Path, required=True, help="the folder for runs.csv")
    add("--method", nargs="+", action="extend", choices=METHODS, help="only these methods")
    for name, kind in ("dim", int), ("m", int), ("noise", float):
        values = sorted({getattr(row, name) for row in ROWS})
        add(f"--{name}", type=kind, nargs="+", choices=values, default=values, help="only these rows")
    add("--seeds", type=int, default=5, help="run seeds 0..SEEDS-1 (default 5)")
    add("--cap-seconds", type=float, default=120.0, help="CPU time per run (default 120)")
    add("--cap-mb", type=float, default=8000.0, help="resident memory per run (default 8000)")
    add("--force", action="store_true", help="run again what is up to date")
    where = parser.add_mutually_exclusive_group().add_argument
    where("--workers", type=int, default=1, help="local runs side by side (default 1)")
    where("--scheduler", metavar="ADDRESS", help="run on this Dask cluster")
    options = parser.parse_args(arguments)
    for name in "seeds", "cap_seconds", "cap_mb", "workers":
        if not 0 < getattr(options, name) < math.inf:
            parser.error(f"--{name.replace('_', '-')} must be positive and finite")
    return options


def main(arguments: list[str] | None = None) -> int:
    """Returns 0 when the grid is complete, and 1 if some of its runs failed."""
    o = _parse(arguments)
    rows = [row for row in ROWS if row.dim in o.dim and row.m in o.m and row.noise in o.noise]
    plan = Plan(rows, o.seeds, list(dict.fromkeys(o.method or METHODS)), o.cap_seconds, o.cap_mb, o.force)
    with ExitStack() as stack:
        if o.scheduler:
            from distributed import Client

            client = stack.enter_context(Client(o.scheduler))
            print(f"Connected to {o.scheduler}; starting once it has a worker", flush=True)
            client.wait_for_workers(1)
            executor: Executor = client.get_executor(pure=False)
            machines = set(map(tuple, client.run(machine).values()))
        else:  # each thread only waits for its own process
            executor, machines = stack.enter_context(ThreadPoolExecutor(o.workers)), {machine()}
            stack.callback(close_launchers)
        outcomes = Counter(record["outcome"] for record in run_grid(plan, o.out, executor, machines))
    print("Done:", ", ".join(f"{count} {outcome}" for outcome, count in outcomes.most_common()))
    return int("failed" in outcomes)


if __name__ == "__main__":
    try:
        sys.exit(main())
    except (ValueError, RuntimeError, OSError, ImportError) as error:
        print(f"error: {error}", file=sys.stderr)
        sys.exit(2)
    except KeyboardInterrupt:
        print("Stopped. The same command, without --force, resumes.", file=sys.stderr)
        sys.exit(130)
