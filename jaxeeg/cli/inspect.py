"""`inspect`."""

from argparse import Namespace

from jaxeeg.data.folders.inspection import inspect_path


def main(options: Namespace) -> int:
    """Describes recordings."""
    print(inspect_path(options.path))
    return 0
