"""`train`."""

from argparse import Namespace
from pathlib import Path

from jaxeeg.cli.outputs import save_decoder
from jaxeeg.config.loading import load_config
from jaxeeg.decoder import Decoder
from jaxeeg.decoder.files import check_destination


def main(options: Namespace) -> int:
    """Pretrains a decoder."""
    config = load_config(options.config, options.overrides)
    check_destination(Path(options.out), options.overwrite)
    return save_decoder(Decoder.train(config, options.method), options)
