"""The commands' flags."""

import argparse
from collections.abc import Sequence
from typing import NoReturn

from jaxeeg import __version__
from jaxeeg.errors import InputError, require

_OVERRIDE = "--config."
_OVERRIDES_HELP = "Any key of the config can be set with --config.KEY=VALUE, as in --config.train.epochs=10."


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        raise InputError(f"{message}. See `{self.prog} --help`.")


def _parser() -> argparse.ArgumentParser:
    parser = _Parser(prog="jaxeeg", description="Decode a new person's EEG from other people's recordings.")
    parser.add_argument("--version", action="version", version=__version__)
    commands = parser.add_subparsers(dest="command", required=True, metavar="COMMAND")

    def command(name: str, summary: str, configured: bool = False) -> argparse.ArgumentParser:
        epilog = _OVERRIDES_HELP if configured else None
        subparser = commands.add_parser(
            name, help=summary, description=summary, epilog=epilog, allow_abbrev=False
        )
        if configured:
            subparser.add_argument(
                "--config", required=True, metavar="NAME[:PRESET]", help="an experiment, or its file"
            )
        return subparser

    listing = command("list", "Show experiments, presets, methods or a config's keys.")
    listing.add_argument(
        "what", nargs="?", default="", metavar="WHAT", help="experiments, presets, methods, keys, or a config"
    )
    listing.add_argument("--config", default="", metavar="NAME[:PRESET]", help="only this experiment's")

    run = command("run", "Compare methods on a cohort, and write a report.", configured=True)
    run.add_argument("--workdir", metavar="DIR", help="where results go (default: a folder under runs/)")
    run.add_argument("--reuse", action="store_true", help="take stored work also where its code has changed")
    run.add_argument("--tensorboard", action="store_true", help="write training curves for TensorBoard")
    run.add_argument("--distributed", action="store_true", help="join the other hosts of a Slurm or TPU job")
    run.add_argument("--coordinator", metavar="HOST:PORT", help="join other hosts through process 0 there")
    run.add_argument("--process-count", type=int, metavar="N", help="how many processes join")
    run.add_argument("--process-id", type=int, metavar="I", help="which of them this is, from 0")

    plan = command("plan", "Show how a study would be spread over devices, and its memory.", configured=True)
    plan.add_argument("--target", metavar="tpu:v5e:2x2", help="plan for a TPU that is not here")
    plan.add_argument("--subjects", type=int, default=0, metavar="N", help="resize a public data set")
    plan.add_argument("--json", metavar="FILE", help="also write the rows to this file")
    plan.add_argument("--overwrite", action="store_true", help="let --json replace a file that is no plan")

    selfcheck = command("selfcheck", "Test each kernel and network on this machine's devices.")
    selfcheck.add_argument("names", nargs="*", metavar="CHECK", help="only these")
    selfcheck.add_argument("--expect", choices=("cpu", "gpu", "tpu"), help="fail on any other device")
    selfcheck.add_argument(
        "--config", metavar="FILE.py", help="yours, to test the networks that it registers"
    )

    report = command("report", "Redraw a run's report, or compare several runs.")
    report.add_argument("folders", nargs="+", metavar="DIR", help="work folders")
    report.add_argument("--out", metavar="FILE", help="the comparison's page (default: comparison.html)")
    report.add_argument("--reference", metavar="METHOD", default="", help="what the ranking compares with")

    inspect = command("inspect", "Describe recordings, and draft their dataset.toml.")
    inspect.add_argument("path", metavar="PATH", help="a recording, or a folder of them")
    inspect.add_argument("--out", metavar="PAGE.html", help="also draw spectra and each channel's amplitude")

    train = command("train", "Pretrain a method on a whole cohort, and save a decoder.", configured=True)
    train.add_argument("--method", metavar="NAME", help="the method, unless the config names only one")
    adapt = command("adapt", "Fit a decoder to one person.")
    predict = command("predict", "Write a label and class scores for each event.")

    new = command("new", "Make an SSVEP decoder or a speller with no cohort.")
    new.epilog = _OVERRIDES_HELP
    new.add_argument("--manifest", metavar="FILE", help="a dataset.toml with the facts below")
    new.add_argument("--sfreq", type=float, metavar="HZ", help="the sampling rate")
    new.add_argument("--channels", default="", metavar="A,B", help="the electrodes")
    new.add_argument(
        "--frequencies", default="", metavar="HZ,HZ", help="the stimuli; 0 adds the answer nothing"
    )
    new.add_argument(
        "--symbols", default="", metavar="ABC,DEF", help="a grid's rows; columns are coded first"
    )
    new.add_argument("--repetitions", type=int, metavar="N", help="how often each code comes in a selection")
    new.add_argument("--pause", type=float, metavar="SECONDS", help="the time without a flash that ends one")
    new.add_argument("--boundary", metavar="CODE", help="the marker that ends one")
    new.add_argument("--method", metavar="NAME", help="by default fbcca or erp_speller")

    live = command("live", "Decode a stream over LSL until Ctrl-C, or replay a recording.")
    live.add_argument("--stream", default="", metavar="NAME", help="the LSL stream of EEG")
    live.add_argument("--markers", default="", metavar="NAME", help="the LSL stream of markers")
    live.add_argument(
        "--every", type=float, default=0.0, metavar="SECONDS", help="slide a window, with no markers"
    )
    live.add_argument(
        "--publish", default="jaxeeg", metavar="NAME", help="the decisions' stream (default: jaxeeg)"
    )
    live.add_argument("--channels", default="", metavar="A,B", help="names for all of the stream's channels")
    live.add_argument(
        "--unit", default="", metavar="uV", help="the stream's unit, if it states none or a wrong one"
    )
    live.add_argument("--replay", metavar="FILE", help="a recording in the place of the streams")
    live.add_argument("--speed", type=float, default=0.0, metavar="X", help="1 replays in real time")
    live.add_argument("--out", metavar="FILE", help="a new CSV file (default: live-DATE-TIME.csv)")
    for subparser in (train, adapt, new):
        subparser.add_argument("--out", required=True, metavar="DIR", help="a new folder for the decoder")
    predict.add_argument("--out", metavar="FILE", help="a new CSV file (default: standard output)")
    predict.add_argument("--learn", action="store_true", help="learn from each trial in turn, with no labels")
    for subparser in (adapt, predict, live):
        subparser.add_argument("decoder", metavar="DECODER", help="a decoder's folder")
        subparser.add_argument("--config", metavar="FILE.py", help="yours, if it registers what is needed")
        subparser.add_argument(
            "--manifest", metavar="FILE", help="a dataset.toml that says how to read files"
        )
        subparser.add_argument(
            "--cue", action="append", default=[], metavar="CODE", help="an event of unknown class"
        )
    for subparser in (adapt, predict):
        subparser.add_argument("recordings", nargs="+", metavar="RECORDING", help="one person's files")
    for subparser in (predict, live):
        subparser.add_argument("--save", metavar="DIR", help="a new folder for the decoder that has learnt")
    for subparser in (report, train, new, adapt, predict, live):
        subparser.add_argument(
            "--overwrite", action="store_true", help="replace what an earlier command wrote to --out"
        )
    return parser


def _split_overrides(arguments: Sequence[str]) -> tuple[list[str], dict[str, str]]:
    others, overrides, remaining = [], {}, iter(arguments)
    for argument in remaining:
        if not argument.startswith(_OVERRIDE):
            others.append(argument)
            continue
        key, equals, value = argument.removeprefix(_OVERRIDE).partition("=")
        overrides[key] = value if equals else next(remaining, "--")
        require(equals or not overrides[key].startswith("--"), f"{argument} needs a value: {argument}=VALUE.")
    return others, overrides


def parse(arguments: Sequence[str]) -> argparse.Namespace:
    """Returns a command's options, with the config's `overrides` by dotted key."""
    others, overrides = _split_overrides(arguments)
    options = _parser().parse_args(others, argparse.Namespace(overrides=overrides))
    takes_keys = options.command in ("list", "run", "plan", "train", "new")
    require(takes_keys or not overrides, f"`{options.command}` takes no --config keys.")
    return options
