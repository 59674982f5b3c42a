"""Fails unless every build of the kernel that Python loads holds the given text, which shows how it was compiled."""

import sys
from pathlib import Path

from daskqr.kernel.compiled import builds

if __name__ == "__main__":
    (text,) = sys.argv[1:]
    if not builds():
        sys.exit("no build of the kernel loads")
    for build in builds().values():
        if text.encode() not in Path(build.__file__).read_bytes():
            sys.exit(f"{build.__file__} does not hold {text!r}, so it is not the build that was to be tested")
