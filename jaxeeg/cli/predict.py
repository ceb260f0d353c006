"""`predict`."""

import sys
from argparse import Namespace
from pathlib import Path

from jaxeeg._internal import files
from jaxeeg.cli.outputs import new_table
from jaxeeg.decoder import Decoder
from jaxeeg.decoder.files import check_destination
from jaxeeg.engine import runtime
from jaxeeg.errors import require


def main(options: Namespace) -> int:
    """Decodes each event of some recordings."""
    path = options.out and new_table(options)
    require(options.learn or not options.save, "--save keeps what was learnt, so it needs --learn.")
    if options.save:
        check_destination(Path(options.save), options.overwrite)
    with runtime.configured():
        decoder = Decoder.load(options.decoder, options.config)
        inputs = (options.recordings, options.manifest, options.cue)
        table, decoder = decoder.learn(*inputs) if options.learn else (decoder.predict(*inputs), decoder)
    if options.save:
        decoder.save(options.save, options.overwrite)
    if path:
        files.write_text(path, files.csv_text(table))
    else:
        sys.stdout.write(files.csv_text(table))
    print(f"Each score is a {decoder.score_kind.replace('_', ' ')}.", file=sys.stderr)
    known = table[table["label"] != ""]
    if len(known):
        right = known["label"] == known["predicted"]
        print(
            f"Right: {right.sum()} of {len(known)} symbols."
            if decoder.info.symbols
            else f"Accuracy on the {len(known)} trials of known class: {right.mean():.1%}; "
            f"balanced, {right.groupby(known['label']).mean().mean():.1%}.",
            file=sys.stdout if path else sys.stderr,  # standard output may hold the table
        )
    return 0
