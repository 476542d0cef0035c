"""The command `snl locate`: parse, call, print. Its manual is docs/command.md."""

import argparse
import atexit
import gc
import io
import itertools
import os
import sys
import time
import warnings
from dataclasses import replace
from importlib.util import find_spec
from pathlib import Path

import numpy as np
from numba.core import event

import snl
from snl import files
from snl.files._output import check_targets, write_all
from snl.files._survey import count, some
from snl.graph import adjacency, unreachable


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(prog="snl", description="Sensor network localization.")
    locate = parser.add_subparsers(dest="command", required=True).add_parser(
        "locate",
        help="find the sensors' positions from measured distances",
        description="Find the sensors' positions from measured distances. Every id that is not an anchor "
        "is a sensor. The result is CSV: id,x,y[,z],std,status. Remarks go to standard error.",
        epilog="Exit status: 0 done, 2 bad input.",
    )
    add = locate.add_argument
    add(
        "anchors",
        type=Path,
        metavar="ANCHORS",
        help="a table id,x,y[,z]; or, alone, a problem in a .mat file",
    )
    add("ranges", type=Path, metavar="RANGES", nargs="?", help="a table a,b,distance, or a labelled matrix")
    add("-o", "--output", type=Path, metavar="OUT.csv", help="write the result here, not to standard output")
    add(
        "--method",
        choices=["best", "bcd"],
        default="best",
        help="our best estimate (default), or the paper's",
    )
    add("--truth", type=Path, metavar="FILE", help="score the result against a table id,x,y[,z]")
    add("--plot", type=Path, metavar="MAP.png", help="draw a map, as .png, .svg or .pdf")
    add("--decimal", choices=["point", "comma"], help="the decimal mark, where a file leaves it open")
    add(
        "--no-unit-check", action="store_true", help="solve even if anchors and ranges seem to differ in unit"
    )
    return parser


class _Console(event.Listener):
    """Standard error: remarks, a line of progress on a terminal, and a word when numba starts compiling."""

    def __init__(self) -> None:
        self.began, self.shown, self.compiling = time.monotonic(), "", False

    def say(self, *lines: str) -> None:
        self._show("")
        for line in lines:
            print(line, file=sys.stderr, flush=True)

    def progress(self, stage: str) -> None:
        if sys.stderr.isatty():
            self._show(f"[{time.monotonic() - self.began:.0f} s] {stage} ...")

    def _show(self, text: str) -> None:
        if text != self.shown:
            print(f"\r{' ' * len(self.shown)}\r{text}", end="", file=sys.stderr, flush=True)
            self.shown = text

    def on_start(self, event: event.Event) -> None:
        if not self.compiling:
            self.say("Compiling the solver, which can take a minute. Later runs skip this.")
            self.compiling = True

    def on_end(self, event: event.Event) -> None:
        pass


def _bcd(survey: files.Survey, centre: bool, console: _Console) -> snl.Fit:
    network = survey.network
    if lost := [survey.ids[k] for k in unreachable(adjacency(network), network.n_sensors)]:
        raise ValueError(
            f"no path joins {some(lost)} to an anchor, as the paper's method needs: use --method best"
        )
    origin = network.anchors.mean(axis=0)
    centre = centre and abs(origin).max() > 10 * max(
        np.ptp(network.anchors, axis=0).max(), network.distances.max()
    )
    if centre:
        console.say(
            "Solved about the anchors' centre: far from the origin, the paper's rule stops too early."
        )
        network = snl.Network(network.anchors - origin, network.edges, network.distances, network.n_sensors)
    sweeps = itertools.count(1)

    def tick(U: np.ndarray, V: np.ndarray) -> None:
        console.progress(f"sweep {next(sweeps)}")

    fit = snl.bcd(network, callback=tick if sys.stderr.isatty() else None)
    console.say(f"The paper's method took {count(fit.sweeps, 'sweep')}.")
    return replace(fit, positions=fit.positions + origin) if centre else fit


def _locate(options: argparse.Namespace, console: _Console) -> None:
    output = None if options.output == Path("-") else options.output
    inputs = [path for path in (options.anchors, options.ranges, options.truth) if path]
    check_targets([path for path in (output, options.plot) if path], inputs)
    if options.plot and options.plot.suffix.lower() not in (".png", ".svg", ".pdf"):
        raise ValueError(f"the map's name must end in .png, .svg or .pdf, unlike {options.plot}")
    if options.plot and not find_spec("matplotlib"):
        raise ValueError("--plot needs matplotlib, which is not installed: pip install matplotlib")

    console.progress("reading")
    survey = files.read(options.anchors, options.ranges, truth=options.truth, decimal=options.decimal)
    network = survey.network
    sizes = map(
        count, (network.n_sensors, len(network.anchors), len(network.edges)), ("sensor", "anchor", "range")
    )
    console.say(*survey.notes, f"Read {', '.join(sizes)}, in {network.dim}-D.")
    if not options.no_unit_check:
        console.progress("checking the units")
        console.say(*files.check_units(network))
    if options.method == "bcd":
        fit = _bcd(survey, options.ranges is not None, console)
    else:
        fit = snl.locate(network, progress=console.progress)
        console.say(*fit.summary())
    console.progress("assessing")
    report = snl.assess(network, fit)
    console.say(*files.findings(survey, fit, report))

    table = files.positions_csv(survey, fit, report).encode()
    contents = {output: table} if output else {}
    if options.plot:
        console.progress("drawing")
        from snl.plots import draw_map

        picture = io.BytesIO()
        draw_map(survey, fit, report).savefig(picture, format=options.plot.suffix[1:].lower(), dpi=150)
        contents[options.plot] = picture.getvalue()
    write_all(contents)
    console.say(*(f"Wrote {path}." for path in contents))
    if not output:
        sys.stdout.buffer.write(table)
        sys.stdout.flush()


def main(arguments: list[str] | None = None) -> int:
    options, console = _parser().parse_args(arguments), _Console()
    if arguments is None:  # our own process: spare it collecting garbage among numba's many objects
        gc.set_threshold(200_000)
        atexit.register(gc.freeze)
    try:
        with event.install_listener("numba:compile", console), warnings.catch_warnings():
            warnings.showwarning = lambda message, *_, **__: console.say(f"Warning: {message}")
            _locate(options, console)
    except BrokenPipeError:  # as under `| head`; Python would complain again when it flushes at exit
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
    except OSError as error:
        console.say(f"snl: error: {error.filename or 'input or output'}: {error.strerror or error}")
        return 2
    except ValueError as error:
        console.say(f"snl: error: {error}")
        return 2
    except KeyboardInterrupt:
        console.say("snl: interrupted")
        return 130
    return 0
