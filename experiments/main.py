"""Runs an experiment file.

python experiments/main.py --config=configs/NAME.py[:PRESET] [--config.KEY=VALUE ...] [--workdir=DIR]
"""

import sys

from jaxeeg.cli import main

if __name__ == "__main__":
    sys.exit(main(["run", *sys.argv[1:]]))
