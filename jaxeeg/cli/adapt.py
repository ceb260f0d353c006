"""`adapt`."""

from argparse import Namespace
from pathlib import Path

from jaxeeg.cli.outputs import save_decoder
from jaxeeg.decoder import Decoder
from jaxeeg.decoder.files import check_destination
from jaxeeg.engine import runtime


def main(options: Namespace) -> int:
    """Fits a decoder to one person."""
    check_destination(Path(options.out), options.overwrite)
    with runtime.configured():
        decoder = Decoder.load(options.decoder, options.config)
        decoder = decoder.adapt(options.recordings, options.manifest, options.cue)
        save_decoder(decoder, options)
        print(decoder.estimate())
    return 0
