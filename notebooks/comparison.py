"""What notebooks 07 and 10 share: runs summed up by row, as tables and as a plot of time against accuracy."""

import re

import matplotlib.pyplot as plt
import pandas as pd
from common import METHOD_COLOUR, ROOT, markdown_table, save_text, show_table
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

ROW = ["dim", "m", "radius", "noise"]
NAME = {
    "bcd": "BCD",
    "sfsdp": "SFSDP",
    "sfsdp_refined": "SFSDP, refined",
    "nlp_fd": "NLP-FD (reconstruction)",
    "locate": "locate (ours, not the paper's)",
}
PAPER_METHODS = ["bcd", "sfsdp", "nlp_fd"]
MARKER = {"bcd": "o", "sfsdp": "s", "sfsdp_refined": "D", "nlp_fd": "v", "locate": "^"}
TIE = 1.2  # two times within this factor of each other are a tie; notebook 10 says why


def printed() -> pd.DataFrame:
    """The paper's Tables 1 and 2, indexed by row and method. Its "OOM" becomes NaN."""
    wide = pd.read_csv(ROOT / "notebooks/data/printed_tables.csv", na_values="OOM").set_index(ROW)
    parts = {
        method: pd.DataFrame({"seconds": wide[f"{prefix}_seconds"], "rmsd": wide[f"{prefix}_rmsd"]})
        for method, prefix in [("bcd", "bcd"), ("sfsdp", "sfsdp"), ("nlp_fd", "nlpfd")]
    }
    return pd.concat(parts, names=["method"]).reorder_levels([*ROW, "method"]).sort_index()


def summarise(runs: pd.DataFrame) -> pd.DataFrame:
    """One line per row and method: means and ranges over the runs that finished, and the printed figures."""
    by = [*ROW, "method"]
    finished = runs[runs.outcome == "ok"].groupby(by)
    table = finished.agg(
        seeds=("seed", "size"),
        seconds=("cpu_seconds", "mean"),
        seconds_min=("cpu_seconds", "min"),
        seconds_max=("cpu_seconds", "max"),
        rmsd=("rmsd", "mean"),
        rmsd_min=("rmsd", "min"),
        rmsd_max=("rmsd", "max"),
    ).reindex(runs.groupby(by).size().index)
    table["seeds"] = table.seeds.fillna(0).astype(int)
    table["stopped_by"] = runs[~runs.outcome.isin(["ok", "skipped"])].groupby(by).outcome.first()
    skipped = runs[runs.outcome == "skipped"].groupby(by).size().index
    table.loc[table.index.isin(skipped) & table.stopped_by.isna(), "stopped_by"] = "long run"
    return table.join(printed().add_prefix("printed_"))


def error(value: float) -> str:
    return "< 1e-9" if value < 1e-9 else f"{value:.2e}"


def seconds(value: float) -> str:
    return f"{float(f'{value:.3g}'):g}"


def cell(line: pd.Series, column: str, spread: bool = False) -> str:
    """A mean, with its range on request. A row cut short says how many seeds finished and what stopped it."""
    show = error if column == "rmsd" else seconds
    if not line.seeds:
        return line.stopped_by if pd.notna(line.stopped_by) else "skipped"
    text, low, high = show(line[column]), show(line[f"{column}_min"]), show(line[f"{column}_max"])
    if spread and low != high:
        text += f" ({low} to {high})"
    if pd.notna(line.stopped_by) and line.stopped_by == "long run":
        return f"{text} [one seed]"
    return text + (f" [{line.seeds} ok, then {line.stopped_by}]" if pd.notna(line.stopped_by) else "")


def leaders(means: pd.Series, column: str, tie: float) -> set[str]:
    """The best of the paper's methods on a row that has several: errors that print alike, or tied times."""
    means = means.reindex(PAPER_METHODS).dropna()
    level = means.map(error) == error(means.min()) if column == "rmsd" else means <= tie * means.min()
    return set(means.index[level]) if len(means) > 1 else set()


def layout(
    table: pd.DataFrame, methods: list[str], columns: list[str], spread: bool = False, tie: float = TIE
) -> tuple[list[str], list[list[str]]]:
    """A header and lines in the paper's order, with the printed figures beside ours and leaders in bold."""
    paper = printed()
    in_paper = set(paper.index.unique("method"))
    header, lines = ["d", "m", "radius", "noise"], []
    for column in columns:
        for method in methods:
            header.append(f"{NAME[method]}: {'RMSD' if column == 'rmsd' else 'CPU seconds'}")
            header += ["printed"] * (method in in_paper)
    for row in sorted(table.droplevel("method").index.unique(), key=lambda r: (r[0], r[1], -r[2], r[3])):
        cells = [str(row[0]), str(row[1]), f"{row[2]:.3g}", f"{row[3]:g}"]
        for column in columns:
            bold = leaders(table.loc[row][column].reindex(methods), column, tie)
            for method in methods:
                line = table.loc[(*row, method)] if (*row, method) in table.index else None
                text = "not run" if line is None else cell(line, column, spread)
                cells.append(f"**{text}**" if method in bold else text)
                if method in in_paper:
                    value = paper.at[(*row, method), column]
                    show = error if column == "rmsd" else "{:g}".format
                    cells.append("OOM" if pd.isna(value) else show(value))
        lines.append(cells)
    return header, lines


def show_layout(header: list[str], lines: list[list[str]]) -> None:
    show_table(header, lines, unbroken=True)


def save_csv(table: pd.DataFrame, name: str) -> None:
    rounded = table.copy()
    for column in rounded.filter(like="rmsd"):
        rounded[column] = rounded[column].mask(rounded[column] < 1e-12, 0.0)  # rounding noise
    save_text(rounded.reset_index().to_csv(index=False, float_format="%.5g", lineterminator="\n"), name)


def save_layout(header: list[str], lines: list[list[str]], name: str) -> None:
    """Write `name`.md, and `name`.tex with a tabular that needs no package."""
    save_text(markdown_table(header, lines), f"{name}.md")
    head, *body = [" & ".join(line).replace("<", "$<$") + r" \\" for line in [header, *lines]]
    body = [re.sub(r"\*\*(.+?)\*\*", r"\\textbf{\1}", line) for line in body]
    begin = r"\begin{tabular}{" + "r" * len(header) + "}"
    parts = [begin, r"\hline", head, r"\hline", *body, r"\hline", r"\end{tabular}"]
    save_text("\n".join(parts) + "\n", f"{name}.tex")


def time_against_accuracy(table: pd.DataFrame) -> Figure:
    """One panel per dimension and kind of data, with one mark per row and method."""
    figure, panels = plt.subplots(2, 2, figsize=(9.5, 7), sharex=True)
    data = table.reset_index().dropna(subset="rmsd")
    for dim, pair in zip((2, 3), panels):
        for noisy, ax in zip((False, True), pair):
            part = data[(data.dim == dim) & ((data.noise > 0) == noisy)]
            for method in NAME:
                own = part[part.method == method]
                style = {"color": METHOD_COLOUR[method], "marker": MARKER[method], "alpha": 0.8, "lw": 0}
                ax.scatter(own.seconds, own.rmsd.clip(lower=1e-12), 24 + own.m / 300, **style)
            ax.set(xscale="log", title=f"d = {dim}, {'noisy' if noisy else 'exact'} distances")
            ax.set_yscale("log" if len(part) else "linear")
            ax.set_ylabel("mean RMSD" if noisy else "mean RMSD (drawn at 1e-12 if smaller)")
    for ax in panels[1]:
        ax.set_xlabel("mean CPU seconds")
    marks = [Line2D([], [], ls="", marker=MARKER[m], color=METHOD_COLOUR[m], label=NAME[m]) for m in NAME]
    figure.legend(handles=marks, loc="outside lower center", ncols=5)
    sizes = "; a larger mark is a larger network" if data.m.nunique() > 1 else ""
    figure.suptitle(f"Lower is more accurate, left is faster{sizes}")
    return figure
