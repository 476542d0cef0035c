"""What the notebooks share: one plot style, Markdown tables, and where results are saved."""

import os
from collections.abc import Iterable, Sequence
from pathlib import Path

import matplotlib.pyplot as plt
from IPython.display import Markdown, display
from matplotlib.figure import Figure

ROOT = Path(__file__).resolve().parent.parent
# `make reproduce` points this at a staging folder. A run by hand leaves the committed figures alone.
OUTPUT = Path(os.environ.get("SNL_FIGURES", ROOT / "build" / "figures"))

# Okabe and Ito's colour-blind-safe palette.
BLUE, ORANGE, GREEN, RED = "#0072B2", "#E69F00", "#009E73", "#D55E00"
PURPLE, SKY, GREY, BLACK = "#CC79A7", "#56B4E9", "#999999", "#000000"
METHOD_COLOUR = {"bcd": BLUE, "sfsdp": ORANGE, "sfsdp_refined": RED, "nlp_fd": PURPLE, "locate": GREEN}

plt.rcParams.update(
    {
        "axes.prop_cycle": plt.cycler(color=[BLUE, ORANGE, GREEN, RED, PURPLE, SKY, GREY]),
        "axes.spines.top": False,
        "axes.spines.right": False,
        "axes.titlesize": 10,
        "figure.constrained_layout.use": True,
        "figure.dpi": 90,
        "figure.figsize": (6.5, 3.8),
        "font.size": 9.5,
        "legend.frameon": False,
    }
)


def _target(name: str) -> Path:
    path = OUTPUT / name
    path.parent.mkdir(parents=True, exist_ok=True)
    return path


def save_figure(figure: Figure, name: str) -> None:
    """Show a figure and save it as `name`.png. The name starts with the notebook's number."""
    figure.savefig(_target(f"{name}.png"), dpi=110, bbox_inches="tight", metadata={"Software": None})
    plt.show()


def save_text(text: str, name: str) -> None:
    """Save a table under `name`, which starts with the notebook's number and includes the extension."""
    _target(name).write_text(text, encoding="utf-8", newline="\n")


def markdown_table(header: Sequence[str], rows: Iterable[Sequence[object]]) -> str:
    lines = [header, ["---"] * len(header), *rows]
    return "".join("| " + " | ".join(map(str, line)) + " |\n" for line in lines)


def show_table(header: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    display(Markdown(markdown_table(header, rows)))
