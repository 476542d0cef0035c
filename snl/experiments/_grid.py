"""Which runs are still to do, and doing them on an executor."""

import fcntl
import os
from collections.abc import Collection, Iterator, Sequence
from concurrent.futures import FIRST_COMPLETED, Executor, Future, wait
from contextlib import contextmanager
from pathlib import Path
from typing import NamedTuple

from snl.experiments import _launcher
from snl.experiments._protocol import METHODS, Row
from snl.experiments._records import Record, key, load, save
from snl.experiments._versions import version


class Plan(NamedTuple):
    rows: Sequence[Row]
    seeds: int
    methods: Sequence[str]
    cap_seconds: float
    cap_mb: float
    force: bool


def run_grid(
    plan: Plan, out: Path, executor: Executor, machines: Collection[tuple[str, str]]
) -> list[Record]:
    """Bring out/runs.csv up to the plan, on an executor whose workers are `machines`; return its records."""
    with _locked(out):
        grid = _Grid(plan, out / "runs.csv")
        grid.set_aside_stale(machines)
        jobs = (grid.next_job(row, method) for row in plan.rows for method in plan.methods)
        running: dict[Future, _launcher.Job] = {executor.submit(_launcher.run, j): j for j in jobs if j}
        try:
            while running:
                for future in wait(running, return_when=FIRST_COMPLETED).done:
                    job = running.pop(future)
                    grid.add(job.row, job.seed, job.method, future.result())
                    # A row's seeds run one after another, so that one cap can spare the rest.
                    if following := grid.next_job(job.row, job.method):
                        running[executor.submit(_launcher.run, following)] = following
        finally:
            for future in running:
                future.cancel()
        return [grid.records[k] for k in grid.wanted]


@contextmanager
def _locked(folder: Path) -> Iterator[None]:
    folder.mkdir(parents=True, exist_ok=True)
    handle = os.open(folder, os.O_RDONLY)
    try:
        try:
            fcntl.flock(handle, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            raise RuntimeError(f"another grid is writing to {folder}") from None
        yield
    finally:
        os.close(handle)


class _Grid:
    def __init__(self, plan: Plan, path: Path) -> None:
        self.plan, self.path = plan, path
        self.records = {key(record): record for record in load(path)} if path.exists() else {}
        caps = {"cap_seconds": plan.cap_seconds, "cap_mb": plan.cap_mb}
        self.settings: dict[str, Record] = {m: caps | {"version": version(m)} for m in plan.methods}
        self.wanted = {
            (*row, seed, name): method
            for row in plan.rows
            for seed in range(plan.seeds)
            for method in plan.methods
            for name in METHODS[method]
        }

    def set_aside_stale(self, machines: Collection[tuple[str, str]]) -> None:
        """Move what must be run again to superseded.csv, and say why."""
        stale: dict[tuple, str] = {}
        for k in self.wanted.keys() & self.records.keys():
            record, settings = self.records[k], self.settings[self.wanted[k]]
            if self.plan.force:
                stale[k] = "--force"
            elif changed := [name for name in settings if record[name] != settings[name]]:
                stale[k] = f"another {' and '.join(changed)}"
            elif (record["hardware"], record["software"]) not in machines:
                stale[k] = "other hardware or software"
            elif record["outcome"] == "failed":
                stale[k] = "failed last time"
        if stale:
            attic = self.path.with_name("superseded.csv")
            older = {key(record): record for record in load(attic)} if attic.exists() else {}
            save(attic, (older | {k: self.records.pop(k) for k in stale}).values())
            save(self.path, self.records.values())
            print(f"{len(stale)} records move to {attic}: {'; '.join(sorted(set(stale.values())))}")
        print(f"{self.done()} of {len(self.wanted)} records are up to date in {self.path}", flush=True)

    def done(self) -> int:
        return len(self.wanted.keys() & self.records.keys())

    def next_job(self, row: Row, method: str) -> _launcher.Job | None:
        """The row's next run. Results that met a cap on an earlier seed are recorded as skipped instead."""
        capped: dict[str, Record] = {}
        for seed in range(self.plan.seeds):
            stages = 0
            for stage, name in enumerate(METHODS[method], start=1):
                if record := self.records.get((*row, seed, name)):
                    if record["outcome"] in ("timeout", "memory"):
                        capped[name] = record
                elif cause := capped.get(name):
                    note = f"{cause['outcome']} at seed {cause['seed']}"
                    same = {column: cause[column] for column in ("method", "hardware", "software")}
                    self.add(row, seed, method, [same | {"outcome": "skipped", "note": note}])
                else:
                    stages = stage
            if stages:
                return _launcher.Job(row, seed, method, stages, **self.settings[method])
        return None

    def add(self, row: Row, seed: int, method: str, results: list[Record]) -> None:
        records = [row._asdict() | {"seed": seed} | self.settings[method] | result for result in results]
        self.records |= {key(record): record for record in records}
        save(self.path, self.records.values())
        for r in records:
            ok = r["outcome"] == "ok"
            detail = f"{r['cpu_seconds']:.2f} s, RMSD {r['rmsd']:.2e}" if ok else r.get("note", "")
            where = f"d={row.dim} m={row.m} radius={row.radius} noise={row.noise} seed={seed}"
            count = f"[{self.done()}/{len(self.wanted)}]"
            print(f"{count} {where} {r['method']}: {r['outcome']} {detail}", flush=True)
