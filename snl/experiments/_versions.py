"""What a record depends on besides its settings: the method's code, and the machine."""

import ast
import hashlib
import importlib
import platform
import re
from collections.abc import Iterable
from importlib import metadata
from pathlib import Path

import numpy as np

from snl.experiments._protocol import METHODS, Row, instance
from snl.experiments._records import Record
from snl.objective import paper_start
from snl.tuned.sources import PACKAGE, dependencies

# Each method's module, and the package within which its imports count as its code.
ENTRY = {
    "bcd": ("snl.descent", "snl"),
    "locate": ("snl.estimator", "snl"),
    "sfsdp": ("snl.baselines._sfsdp", "snl.baselines"),
    "nlp_fd": ("snl.baselines._nlp_fd", "snl.baselines"),
}
# A version, and an earlier one that takes the same steps on noisy rows. SFSDP's records of those rows take
# over an hour to make, and these two differ only in a setting for exact distances and in a check on input.
CARRIES_ON = {"597b6f0f49": "90f09d70f0"}


def version(method: str, package: Path = PACKAGE) -> str:
    """A digest of the method's code, and of a small instance and its start as they are generated today."""
    entry, scope = ENTRY[method]
    files = dependencies(entry, package, within=scope)
    code = {name.removeprefix(f"{scope}."): _essence(path) for name, path in files.items()}
    network, _ = instance(Row(2, 50, 0.3, 0.2), seed=1)
    probe = [np.round(a, 6).tolist() for a in (network.edges, network.distances, paper_start(network))]
    return hashlib.sha256(repr((sorted(code.items()), probe)).encode()).hexdigest()[:10]


def describes(record: Record, present: str) -> bool:
    """Whether the code of version `present` takes the steps that made this record."""
    earlier = CARRIES_ON.get(present, present) if record["noise"] else present
    return record["version"] in (present, earlier)


def current(records: Iterable[Record]) -> list[Record]:
    """Those of the records that describe the code as it is now."""
    present: dict[str, str] = {}
    for method, names in METHODS.items():
        present |= dict.fromkeys(names, version(method))
    return [record for record in records if describes(record, present[record["method"]])]


def load_code(method: str) -> None:
    """Import all of the method's code now, so that a later edit cannot run under today's version."""
    for module in dependencies(ENTRY[method][0]):
        importlib.import_module(module)


def _essence(path: Path) -> str:
    return ast.unparse(_Essence().visit(ast.parse(path.read_bytes())))


class _Essence(ast.NodeTransformer):
    """Drops docstrings, signatures' annotations and error messages. Parsing drops comments and layout."""

    def visit_Expr(self, node: ast.Expr) -> ast.AST | None:
        return None if isinstance(node.value, ast.Constant) else node

    def visit_Raise(self, node: ast.Raise) -> ast.AST:
        return ast.Raise()

    def visit_arg(self, node: ast.arg) -> ast.AST:
        return ast.arg(node.arg)

    def visit_FunctionDef(self, node: ast.FunctionDef) -> ast.AST:
        node.returns = None
        return self.generic_visit(node)


def machine() -> tuple[str, str]:
    """The hardware and the software, in words that do not name the host."""
    cpus = Path("/proc/cpuinfo")
    model = re.search(r"model name\s*: (.*)", cpus.read_text()) if cpus.exists() else None
    hardware = f"{model[1] if model else platform.processor()} ({platform.system()} {platform.machine()})"
    libraries = [f"{name} {metadata.version(name)}" for name in ("numpy", "scipy", "numba", "clarabel")]
    return hardware, "; ".join([f"Python {platform.python_version()}", *libraries])
