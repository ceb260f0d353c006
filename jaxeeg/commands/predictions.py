"""`predict`. A worker reads the recordings while JAX is imported."""

import contextlib
import sys
from argparse import Namespace
from pathlib import Path

from jaxeeg import decoder_files, process
from jaxeeg._internal import files
from jaxeeg.commands.outputs import new_file
from jaxeeg.data.cohort import Trials
from jaxeeg.data.intake import Intake
from jaxeeg.errors import require
from jaxeeg.workers import Worker


def _trials(options: Namespace) -> Trials:
    intake = Intake.from_record(decoder_files.read_record(Path(options.decoder)))
    return intake.marked(options.recordings, options.manifest, options.cue, with_rest=options.learn)


def predict(options: Namespace) -> int:
    """Decodes each event of some recordings."""
    path = options.out and new_file(options.out, options.overwrite)
    require(options.learn or not options.save, "--save keeps what was learnt, so it needs --learn.")
    if options.save:
        decoder_files.check_destination(Path(options.save), options.overwrite)
    with Worker(lambda _: _trials(options)) if process.forks() > 1 else contextlib.nullcontext() as reader:
        with process.importing():
            from jaxeeg.decoder import Decoder

            decoder = Decoder.load(options.decoder)
        trials = reader.result() if reader and decoder.ready else None
    inputs = (options.recordings if trials is None else trials, options.manifest, options.cue)
    table, decoder = decoder.learn(*inputs) if options.learn else (decoder.predict(*inputs), decoder)
    if path:
        files.write_text(path, files.csv_text(table))
    else:
        sys.stdout.write(files.csv_text(table))
    if options.save:
        decoder.save(options.save, options.overwrite)
    known = table[table["label"] != ""]
    if len(known):
        right = known["label"] == known["predicted"]
        print(
            f"Accuracy on the {len(known)} trials of known class: {right.mean():.1%}; "
            f"balanced, {right.groupby(known['label']).mean().mean():.1%}.",
            file=sys.stdout if path else sys.stderr,  # standard output may hold the table
        )
    return 0
