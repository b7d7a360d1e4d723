"""The command as a process of its own."""

import os
import signal


def run() -> int:
    before = signal.signal(signal.SIGINT, lambda *_: os._exit(130))  # Ctrl-C in an import would print a traceback
    from detwine.cli.main import main

    try:
        signal.signal(signal.SIGINT, before)
        return main()
    except KeyboardInterrupt:  # while the arguments are parsed
        return 130


if __name__ == "__main__":
    raise SystemExit(run())
