"""The process of one run. The schedule sends its orders on standard input, and holds that open while it waits."""

import os
import pickle
import sys
import threading

NICENESS = 10  # on a busy core, requests then get about nine tenths of the time


def _end_with_parent() -> None:
    os.read(sys.stdin.fileno(), 1)
    os._exit(1)


def main() -> None:
    if hasattr(os, "nice"):
        os.nice(NICENESS)
    # Only now, since importing is most of a small run's work.
    from eventcast_service.logs import configure_logs
    from eventcast_service.watch.run import run_once

    settings, board, name, bundles = pickle.load(sys.stdin.buffer)
    threading.Thread(target=_end_with_parent, daemon=True).start()
    configure_logs(settings)
    run_once(board, name, bundles, settings.pretrained)


if __name__ == "__main__":
    main()
