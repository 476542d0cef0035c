# ---
# jupyter:
#   kernelspec:
#     display_name: Python 3
#     language: python
#     name: python3
# ---

# %% [markdown]
# # The verdict on the paper's experiments
#
# The paper ([doi 10.1007/s11590-021-01762-9](https://doi.org/10.1007/s11590-021-01762-9)) makes five
# empirical claims for its block coordinate descent (BCD). We ran its whole protocol again, with every method
# on the same networks, and here each claim meets the records. [Notebook 07](07_tables.ipynb) explains the
# rows and [notebook 08](08_baselines.ipynb) the rivals. `make reproduce PROFILE=full` makes the records.
#
# Every finding below is computed. A claim about rows **holds** if it is true on at least 90% of them, holds
# **partly** from a third, and otherwise **does not hold**. Those lines are our choice, so the counts are
# given too, and the same test is put to the paper's own printed tables.
#
# The verdicts are about these implementations. The paper timed MATLAB programs. Our BCD and NLP-FD are both
# compiled, our NLP-FD is a **reconstruction** of a method whose code is not public, and our SFSDP uses
# another solver. A claim can fail here and have been true of the programs that the authors ran.

# %% tags=["parameters"]
records = "figures/full/runs.csv"
holds_from = 0.9  # share of rows
partly_from = 0.333
comparable = 1.5  # an RMSD at most this many times another counts as no loss

# %%
import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from common import BLACK, GREY, METHOD_COLOUR, ROOT, markdown_table, save_figure, save_text, show_table
from comparison import (
    MARKER,
    NAME,
    ROW,
    layout,
    printed,
    save_csv,
    save_layout,
    summarise,
    time_against_accuracy,
)
from IPython.display import Markdown, display

import snl
from snl import objective
from snl.baselines import sfsdp
from snl.experiments import METHODS, ROWS, load, version

RIVALS = ["sfsdp", "nlp_fd"]


def say(text: str) -> None:
    display(Markdown(text))


# %% [markdown]
# ## The records
#
# Each run had its own process, one thread, and a cap on CPU time and memory. After a cap, the row's
# remaining seeds were skipped.

# %%
runs = pd.DataFrame(load(ROOT / records))
if missing := {"bcd", *RIVALS} - set(runs.method):
    raise ValueError(
        f"{records} has no runs of {', '.join(sorted(missing))}: run make reproduce PROFILE=full"
    )
methods = [method for method in NAME if method in set(runs.method)]
table = summarise(runs)

outcomes = ["ok", "timeout", "memory", "failed", "skipped"]
counts = (
    pd.crosstab(runs.method, runs.outcome).reindex(index=list(NAME), columns=outcomes).fillna(0).astype(int)
)
counts["not run"] = (5 * len(ROWS) - counts.sum(axis=1)).clip(lower=0)
show_table(["method", *counts.columns], [[NAME[method], *line] for method, line in counts.iterrows()])

settings = runs[["hardware", "software", "cap_seconds", "cap_mb"]].drop_duplicates()
setting = [f"{h}; {s}. Caps: {t:g} CPU seconds and {mb:g} MB." for h, s, t, mb in settings.to_numpy()]
current = {name: version(method) for method, names in METHODS.items() for name in names}
if stale := sorted(set(runs.method[runs.version != runs.method.map(current)])):
    setting.append(f"**The code has changed since the records of {', '.join(stale)} were made.**")
if len(settings) > 1:
    setting.append("**The records mix machines or caps, so their times cannot be compared.**")
say("\n\n".join(setting))
save_text("\n\n".join(setting) + "\n", "full/10_machine.md")

# %% [markdown]
# "ok" means that positions came back. They are scored whether or not the method met its own stopping rule.

# %%
ok = runs[runs.outcome == "ok"]
unmet = (ok.converged == 0).groupby(ok.method).sum()
say(
    f"The SDP solver stopped short of its tolerance in {unmet['sfsdp']} runs, and we keep its last iterate. "
    f"NLP-FD reached its limit on iterations in {unmet['nlp_fd']}, and BCD in {unmet['bcd']}."
)

# %% [markdown]
# Here are the paper's two tables in full: the mean over the seeds, with the printed figure to its right.
# Printed times come from another computer and language, so compare times only within one source.

# %%
save_csv(table, "full/10_tables.csv")
for column in "rmsd", "seconds":
    for number, dim in (1, 2), (2, 3):
        header, lines = layout(table[table.index.get_level_values("dim") == dim], methods, [column])
        save_layout(header, lines, f"full/10_table{number}_{column}")
        say(f"**Table {number} (d = {dim}): {'RMSD' if column == 'rmsd' else 'CPU time'}**")
        show_table(header, lines)

# %%
save_figure(time_against_accuracy(table), "full/10_time_accuracy")

# %% [markdown]
# ## How rows are compared
#
# For each row we divide another method's mean by BCD's, over the seeds that both ran, so **a ratio above 1
# favours BCD**. A run that met a cap counts as infinitely slow. It has no RMSD, so accuracy is compared on
# the runs that finished. "The rivals" are the paper's: unrefined SFSDP and NLP-FD.

# %%
tried = runs[runs.outcome != "skipped"].set_index([*ROW, "seed", "method"])
measured = {
    "seconds": tried.cpu_seconds.where(tried.outcome == "ok", np.inf).unstack(),
    "rmsd": tried.rmsd.astype(float).clip(lower=1e-12).unstack(),
}


def ratios(column: str) -> pd.DataFrame:
    means = {m: measured[column][[m, "bcd"]].dropna().groupby(ROW).mean() for m in methods if m != "bcd"}
    return pd.DataFrame({method: mean[method] / mean.bcd for method, mean in means.items()})


def printed_ratios(column: str) -> pd.DataFrame:
    wide = printed()[column].unstack().fillna(np.inf if column == "seconds" else np.nan)
    return wide[RIVALS].div(wide.bcd, axis=0)


time, error = ratios("seconds"), ratios("rmsd")
paper_time, paper_error = printed_ratios("seconds"), printed_ratios("rmsd")

figure, panels = plt.subplots(2, 1, figsize=(10.5, 7.2), sharex=True)
order = sorted(time.index, key=lambda row: (row[3], row[0], -row[2], row[1]))
for ax, ratio, name in zip(panels, [time, error], ["CPU time", "RMSD"]):
    for method in ratio:
        values = ratio[method].reindex(order).to_numpy().clip(1e-3, 1e4)
        ax.semilogy(values, MARKER[method], color=METHOD_COLOUR[method], ms=5, alpha=0.85, label=NAME[method])
    ax.axhline(1, color=METHOD_COLOUR["bcd"], label="BCD")
    ax.set_ylabel(f"{name} / BCD's")
    for edge in np.flatnonzero(np.diff([row[3] for row in order])):
        ax.axvline(edge + 0.5, color=GREY, lw=0.8)
panels[0].axhline(10, color=BLACK, ls=":", lw=1)
panels[0].set_title(
    "Below the blue line, a method is faster than BCD (dotted: ten times slower; at 10⁴: capped)"
)
panels[1].set_title("Below the blue line, a method is more accurate than BCD (at 10⁻³: that or less)")
panels[1].set_xticks(range(len(order)), [f"{s:g}, {d}, {r:.2g}, {m}" for d, m, r, s in order], rotation=90)
panels[1].set_xlabel("noise, d, radius, m")
figure.legend(*panels[0].get_legend_handles_labels(), loc="outside upper center", ncols=5)
save_figure(figure, "full/10_ratios")

# %%
verdicts: dict[str, tuple[str, str]] = {}


def of(passed: pd.Series) -> str:
    return f"{passed.sum()} of {len(passed)}"


def grade(passed: pd.Series) -> str:
    return (
        "holds"
        if passed.mean() >= holds_from
        else "partly"
        if passed.mean() >= partly_from
        else "does not hold"
    )


def pronounce(claim: str, verdict: str, evidence: str) -> None:
    verdicts[claim] = verdict, evidence
    say(f"> **{claim}: {verdict}.** {evidence}")


def judge(claim: str, test: str, ours: pd.DataFrame, paper: pd.DataFrame, least: float) -> None:
    """A row passes if the ratio reaches `least` against each rival that has one."""
    passed = ours[RIVALS].min(axis=1).dropna() >= least
    each = {method: ours[method].dropna() >= least for method in RIVALS}
    in_print = paper.min(axis=1) >= least
    pronounce(
        claim,
        grade(passed),
        f"BCD is {test} on {of(passed)} rows: against SFSDP on {of(each['sfsdp'])}, against the "
        f"reconstructed NLP-FD on {of(each['nlp_fd'])}. In the printed tables: {of(in_print)}.",
    )


# %% [markdown]
# ## 1. Faster than the other methods
#
# This is the abstract's claim, and we test it on all rows.

# %%
judge("Faster than the other methods", "the fastest", time, paper_time, 1)
for method in RIVALS:
    ratio = time[method][np.isfinite(time[method])]
    wins = (
        f"it is faster than BCD on {(ratio < 1).sum()} rows"
        if (ratio < 1).any()
        else "it is never the faster"
    )
    say(
        f"Where it finishes, {NAME[method]} takes from {ratio.min():.2f} to {ratio.max():.0f} times as "
        f"long as BCD, with a median of {ratio.median():.1f}; {wins}. The median in the printed tables is "
        f"{paper_time[method][np.isfinite(paper_time[method])].median():.1f}."
    )

# %% [markdown]
# ## 2. By an order of magnitude under noise
#
# Of Table 1, the paper says that with noisy distances BCD is the fastest by an order of magnitude in all
# cases. We ask for a factor of ten on the noisy rows in the plane, and then split all noisy rows by kind.

# %%
plane = "dim == 2 and noise > 0"
judge("Ten times faster under noise", "ten times faster", time.query(plane), paper_time.query(plane), 10)

DENSE = "m > 1000 and radius in (0.1, 0.25)"
kinds = {"dense (fixed radius, m > 1000)": DENSE, "sparse (the rest)": f"not ({DENSE})"}
lines = []
for kind, condition in kinds.items():
    for dim in 2, 3:
        part = time.query(f"noise > 0 and dim == {dim} and {condition}")[RIVALS].min(axis=1)
        lines.append([kind, dim, of(part >= 10), f"{part.min():.1f} to {part.max():.1f}"])
show_table(["noisy rows", "d", "ten times faster", "the faster rival's time / BCD's"], lines)

# %% [markdown]
# ## 3. Without sacrificing accuracy
#
# The paper grants that SFSDP is far more accurate on exact distances, so we judge the noisy rows. A row
# passes if BCD's RMSD is at most `comparable` times the better rival's. The table shows how the count
# depends on that factor, and adds the comparisons that the verdict leaves out.

# %%
noisy, exact = error.query("noise > 0"), error.query("noise == 0")
test = f"within {comparable:g} times the better rival's RMSD"
judge("No loss of accuracy under noise", test, noisy, paper_error.query("noise > 0"), 1 / comparable)

comparisons = {
    "noisy, against the better rival": noisy[RIVALS].min(axis=1),
    "noisy and dense, against the better rival": noisy.query(DENSE)[RIVALS].min(axis=1),
    "noisy and sparse, against the better rival": noisy.query(f"not ({DENSE})")[RIVALS].min(axis=1),
    "noisy, against refined SFSDP": noisy.sfsdp_refined.dropna(),
    "exact, against SFSDP": exact.sfsdp.dropna(),
    "exact, against NLP-FD (reconstruction)": exact.nlp_fd.dropna(),
}
show_table(
    ["rows", "BCD is more accurate", "within 1.5 times", "within 2 times", "median of BCD's RMSD / theirs"],
    [
        [name, *(of(ratio >= 1 / factor) for factor in (1, 1.5, 2)), f"{(1 / ratio).median():.1f}"]
        for name, ratio in comparisons.items()
    ],
)
say(
    f"Where SFSDP finishes, it is more accurate than BCD on {of(exact.sfsdp.dropna() < 1)} exact rows. "
    "With its refinement, as its users run it, it is more accurate on "
    f"{of(noisy.sfsdp_refined.dropna() < 1)} noisy rows."
)

# %% [markdown]
# ## 4. No memory trouble
#
# The paper's SFSDP ran out of 16 GB on three rows, and BCD never did. Our figure is the peak of the whole
# process, with Python and the making of the network in it.

# %%
own = runs[runs.method == "bcd"]
finished = (own.outcome == "ok").groupby([own[column] for column in ROW]).all()
full = runs[(runs.method == "sfsdp") & (runs.outcome == "memory")]
pronounce(
    "No memory trouble",
    grade(finished),
    f"BCD finishes {of(finished)} rows, in at most {own.peak_mb.max() / 1000:.1f} GB. SFSDP exceeds the "
    f"cap of {runs.cap_mb.max() / 1000:g} GB on {len(full)} rows. The reconstructed NLP-FD needs at most "
    f"{runs[runs.method == 'nlp_fd'].peak_mb.max() / 1000:.1f} GB.",
)

# %% [markdown]
# ## 5. It inherits the rank constraint
#
# This claim rests on Figure 1 and not on the tables, so we run that example here;
# [notebook 09](09_figure1.ipynb) has it in full. It has three parts. BCD's factors $U$ and $V$ must agree, so
# that its matrix has rank $d$. It must be able to reach the true positions. And the relaxation must not.

# %%
truth = np.array([[0, 0.5], [0.6, 0.7]])
edges = [[0, 1], [0, 3], [0, 4], [1, 2], [1, 4]]
network = snl.Network([[0, 1.4], [-1, 0], [1, 0]], edges, np.sqrt([0.4, 1.25, 1.25, 0.85, 0.65]), 2)
starts = np.random.default_rng(0).uniform([-1, 0], [1, 1.4], (40, 2, 2))
fits = [snl.bcd(network, start, objective.threshold(network, start)) for start in starts]
agree = pd.Series([np.linalg.norm(fit.U - fit.V) < 1e-4 for fit in fits])
found = pd.Series([snl.rmsd(fit.positions, truth) < 0.01 for fit in fits])
miss = snl.rmsd(sfsdp(network, exact=True, refine=False).positions, truth)
pronounce(
    "Inherits the rank constraint",
    "does not hold" if not agree.all() else "holds" if found.any() and miss > 0.01 else "partly",
    f"On the So–Ye example, U and V agree from {of(agree)} random starts in the anchors' bounding box, and "
    f"{found.sum()} reach the truth. The relaxation is off by {miss:.2f}.",
)

# %% [markdown]
# ## Beyond the paper
#
# [`snl.locate`](12_reaching_the_bound.ipynb) is ours. It is no part of the paper's claims, and it ran on the
# same networks under the same rules.

# %%
if "locate" in methods:
    ranked = error.assign(bcd=1.0).dropna(subset="locate")
    ranked["first"] = ranked.locate < ranked.drop(columns="locate").min(axis=1)
    on_noisy, on_exact = ranked.query("noise > 0"), ranked.query("noise == 0")
    pace = time.locate.dropna()
    say(
        f"`locate` is the most accurate of all the methods on {of(on_noisy['first'])} noisy rows and "
        f"{of(on_exact['first'])} exact rows. On the noisy rows, BCD's RMSD is a median "
        f"{(1 / on_noisy.locate).median():.1f} times as large. `locate` takes from {pace.min():.2f} to "
        f"{pace.max():.0f} times as long as BCD, with a median of {pace.median():.1f}."
    )
else:
    say("The records hold no runs of `locate`.")

# %% [markdown]
# ## The five verdicts

# %%
header, lines = ["claim", "verdict", "evidence"], [[c, f"**{v}**", e] for c, (v, e) in verdicts.items()]
save_text(markdown_table(header, lines), "full/10_verdicts.md")
show_table(header, lines)
