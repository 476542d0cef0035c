# ---
# jupyter:
#   kernelspec:
#     display_name: Python 3
#     language: python
#     name: python3
# ---

# %% [markdown]
# # Your own network
#
# So far every network was born as arrays. Yours is more likely two files: a spreadsheet of surveyed
# anchors, and whatever the radios logged. This notebook takes those two files to a map, a check of the
# residuals and a table of positions. To run it on yours, change the names in the next cell, or type
#
# ```
# make notebook NB=13 PARAMS="anchors=my/anchors.csv ranges=my/ranges.csv"
# ```
#
# and look in `build/`. A name is absolute, or relative to the repository's root. The anchors need the
# columns `id,x,y` (and `z` in three dimensions), the log `a,b,distance`; [Files](../docs/files.md) lists
# the many other forms that are understood. If you surveyed some sensors too, name that file as `truth`. It
# is used for scoring only. Outside Jupyter, [the command](../docs/command.md) `snl locate` does the same
# job.
#
# The default is a **simulated** log of 5 anchors and 13 tags in a hall. Its script, `examples/simulate.py`,
# plants the faults that real logs have, so we can see whether they are found: every range is 0.25 m too long,
# the links T03-T06 and T11-A4 are blocked, T12 hears only two radios, and T13 has a flat battery.

# %% tags=["parameters"]
anchors = "examples/anchors.csv"
ranges = "examples/ranges.csv"
truth = ""

# %%
import csv
import io
import re

import matplotlib.pyplot as plt
import numpy as np
from common import BLUE, GREY, RED, ROOT, save_figure, save_text, show_table

import snl
from snl import files
from snl.plots import draw_map

# %% [markdown]
# ## From readings to ranges
#
# A log holds each pair many times, in both directions, with $-1$ where a reading failed. The solver wants one
# distance for each pair. Taking the *median* of the repeats removes the occasional wild reading, which would
# drag a mean along. It cannot remove an error that every repeat shares, so a thousand readings of one link
# still count as one range. The reader says what it did.

# %%
survey = files.read(ROOT / anchors, ROOT / ranges, truth=ROOT / truth if truth else None)
network = survey.network
print(*survey.notes, network, sep="\n")

# %% [markdown]
# ## From ranges to positions
#
# A solver returns positions for any input, even anchors in degrees with ranges in metres, so `check_units`
# goes first and stops the notebook if the two files disagree. Then `snl.locate` ([how it
# works](12_reaching_the_bound.ipynb)) fits the positions together with the size of the noise and an offset
# common to all ranges, which in a radio comes from the delay in its antenna.

# %%
warnings = files.check_units(network)
fit = snl.locate(network)
print(*warnings, *fit.summary(), sep="\n")

# %% [markdown]
# ## Which positions to trust
#
# `snl.assess` gives each sensor a status. An `ok` sensor has one position that fits, and an ellipse that
# should hold the true one 95 times in 100. An `ambiguous` sensor has another position that fits about as
# well: two circles meet in two points, and the ranges cannot choose between them. An `unreachable` sensor
# has no chain of ranges to any anchor, so it is not on the map.

# %%
report = snl.assess(network, fit)
print(*files.findings(survey, fit, report), sep="\n")

# %%
size = (7.5, 5) if network.dim == 2 else (11, 5)
save_figure(draw_map(survey, fit, report, plt.figure(figsize=size)), "13_map")

# %% [markdown]
# In the example all the planted faults show. T12 is drawn at one of its two possible places; the other is its
# mirror image in the line through A3 and T05. One more range, to any radio off that line, would settle it.
#
# ## Do the ranges agree with the map?
#
# A *residual* is a measured distance, less the offset, less the length on the map. Its *score* is the
# residual in standard deviations of the noise. Healthy residuals form a level band about zero. Otherwise:
#
# | What you see | Likely cause |
# | --- | --- |
# | A few points far above the band | Blocked links: the signal took a detour |
# | Many suspects that share a node | Swapped ids, a node that moved, or a mistyped anchor |
# | A band that slopes | Anchors and ranges differ in scale |
# | Short ranges too long, long ones right | Nodes at different heights, solved in 2-D |

# %%
suspect = np.isin(np.arange(len(network.edges)), report.suspects)
figure, (left, right) = plt.subplots(1, 2, figsize=(8.5, 3.3))
left.axhline(0, color=GREY, linewidth=0.8)
for chosen, colour, label in (~suspect, BLUE, "trusted"), (suspect, RED, "suspect"):
    left.scatter(network.distances[chosen], report.residuals[chosen], s=12, color=colour, label=label)
left.set(xlabel="measured distance", ylabel="residual", title="Suspect ranges stand clear of the band")
left.legend(frameon=True)
right.hist(report.scores[~suspect & np.isfinite(report.scores)], np.linspace(-5, 5, 21), density=True)
z = np.linspace(-5, 5, 200)
right.plot(z, np.exp(-(z**2) / 2) / np.sqrt(2 * np.pi), color=GREY, label="normal")
right.set(xlabel="score", ylabel="density", title="The other scores should lie within about ±3")
right.legend(loc="upper right")
save_figure(figure, "13_residuals")

# %% [markdown]
# Expect more scores near zero than the normal curve predicts. The positions were chosen to fit these very
# ranges, and in a small network that absorbs a good part of the noise.
#
# ## The table
#
# `std` is the distance by which a position is expected to miss, in the anchors' unit. It assumes that the
# anchors are exact and that the links err independently, so on real radios read it as a lower limit. For an
# ambiguous sensor it describes only the solution shown. The first 30 rows follow, rounded; the file
# `13_positions.csv` has all of them in full.

# %%
table = files.positions_csv(survey, fit, report)
save_text(table, "13_positions.csv")
header, *rows = csv.reader(io.StringIO(table))
decimals = max(0, 3 - int(np.floor(np.log10(np.median(network.distances) or 1))))


def shown(column: str, cell: str) -> str:
    if column in ("id", "status"):
        return re.sub(r"(\W|_)", lambda mark: f"&#{ord(mark[0])};", cell)  # so that an id is never markup
    return cell and f"{float(cell):.{decimals}f}"


show_table(header, [list(map(shown, header, row)) for row in rows[:30]])
