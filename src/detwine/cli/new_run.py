"""What `init` and `import` print."""

import itertools
import os
import shlex
import subprocess
from pathlib import Path

from detwine.io.new_run import closing_table, opening_notes


def announce(path: Path) -> None:
    """The new run file's notes, and the command that fits it from the present folder."""
    notes = opening_notes(path)
    names = itertools.chain(["result"], (f"result-{number}" for number in itertools.count(2)))
    out = next(path.parent / name for name in names if not os.path.lexists(path.parent / name))
    run, folder = (os.path.join(".", name) if name.startswith("-") else name for name in map(str, (path, out)))
    command = (subprocess.list2cmdline if os.name == "nt" else shlex.join)(["detwine", "fit", run, "--out", folder])
    lead = 'After the "To do" above, run' if "\nTo do: " in notes else "Next, run"
    table = "".join(f"  {line}\n" for line in closing_table(path))
    print(f"Wrote {path}.\n{table}{notes}\n{lead}:\n  {command}")
