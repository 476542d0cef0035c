"""Compare the regenerated CSV tables in figures/ with the committed ones, except for timings and memory."""

import csv
import math
import re
import subprocess
import sys
from pathlib import Path

ROOT = Path(__file__).resolve().parent.parent
RELATIVE, ABSOLUTE = 0.02, 1e-9
MEASURED = re.compile("seconds|yardsticks|_mb")


def agree(old: str, new: str) -> bool:
    try:
        return old == new or math.isclose(float(old), float(new), rel_tol=RELATIVE, abs_tol=ABSOLUTE)
    except ValueError:
        return False


def differences(old_text: str, new_text: str) -> list[str]:
    old, new = (list(csv.reader(text.splitlines())) for text in (old_text, new_text))
    if old[:1] != new[:1] or list(map(len, old)) != list(map(len, new)):
        return ["the columns or the number of rows changed"]
    return [
        f"line {line}, {column}: {a} became {b}"
        for line, (before, after) in enumerate(zip(old, new), 1)
        for column, a, b in zip(old[0], before, after)
        if not MEASURED.search(column) and not agree(a, b)
    ]


def git(*args: str) -> str:
    return subprocess.check_output(["git", *args], cwd=ROOT, encoding="utf-8")


def main() -> None:
    problems = [
        f"{name}: not committed" for name in git("ls-files", "-o", "--exclude-standard", "figures").split()
    ]
    problems += [f"{name}: no longer written" for name in git("ls-files", "--deleted", "figures").split()]
    tables = [name for name in git("ls-files", "figures/*.csv").split() if (ROOT / name).exists()]
    for name in tables:
        found = differences(git("show", f"HEAD:{name}"), (ROOT / name).read_text(encoding="utf-8"))
        problems += [f"{name}: {difference}" for difference in found]
    if problems or not tables:
        sys.exit("\n".join(problems) or "there is no table to compare")
    print(f"{len(tables)} tables agree with the committed ones, within {RELATIVE:.0%} or {ABSOLUTE:g}.")


if __name__ == "__main__":
    main()
