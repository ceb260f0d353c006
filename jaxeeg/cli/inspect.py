"""`inspect`."""

from argparse import Namespace
from pathlib import Path

from jaxeeg.data.folders.inspection import inspection_of
from jaxeeg.errors import require


def main(options: Namespace) -> int:
    """Describes recordings."""
    page = options.out and Path(options.out)
    if page:
        is_page = page.suffix.lower() == ".html" and page.parent.is_dir() and not page.is_dir()
        require(is_page, f"--out must name an .html file in a folder that exists, not {page}.")
    text, glimpses = inspection_of(Path(options.path))
    print(text)
    if page:
        from jaxeeg.report.inspection import write_inspection  # which brings Matplotlib

        write_inspection(page, text, glimpses)
    return 0
