"""`train`."""

from argparse import Namespace
from pathlib import Path

from jaxeeg.cli.outputs import save_decoder
from jaxeeg.config.loading import load_config
from jaxeeg.decoder import Decoder
from jaxeeg.decoder.files import check_destination
from jaxeeg.engine import runtime


def main(options: Namespace) -> int:
    """Pretrains a decoder."""
    runtime.use_all_cores()  # before a config file can start JAX, by making an array
    methods = {"methods": options.method} if options.method else {}  # which brings its sections
    config = load_config(options.config, options.overrides | methods)
    check_destination(Path(options.out), options.overwrite)
    return save_decoder(Decoder.train(config, options.method), options)
