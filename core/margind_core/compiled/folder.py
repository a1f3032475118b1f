"""Where machine code is kept. This needs no numba."""

import os
import zlib
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Final

_MARKS: Final = (b"\n@kernel", b"\n@inlined", b"\n@subroutine", b"\n@intrinsic", b"import numba")
_WITH_CONSTANTS: Final = ("terms.py", "charges.py", "schedule.py", "leads.py", "money.py")
_MOST_POSTPONEMENTS: Final = 10  # by which time they may have cost as much as compiling


@cache
def cache_folder() -> Path:
    # numba notices a change to a kernel's own file, but not to the files that it calls into. Naming the folder after
    # all of them keeps an upgrade from running yesterday's formulas.
    digest = 0
    for path in sorted(Path(__file__).parents[1].rglob("*.py")):
        source = path.read_bytes()
        if path.name in _WITH_CONSTANTS or any(mark in source for mark in _MARKS):
            digest = zlib.crc32(source, digest)
    home = os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")
    return Path(os.environ.get("NUMBA_CACHE_DIR") or Path(home, "margind", "kernels"), f"{digest:08x}")


def postpone_compiling() -> bool:
    """Whether a job should go on in Python, because nothing is compiled yet. Each yes is counted."""
    folder = cache_folder()
    with suppress(OSError):  # with nowhere to write, every process would compile
        if any(folder.rglob("*.nbi")):
            return False
        folder.mkdir(parents=True, exist_ok=True)
        with (folder / "postponements").open("ab") as tally:
            tally.write(b".")
            return tally.tell() <= _MOST_POSTPONEMENTS
    return True
