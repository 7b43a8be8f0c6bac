"""Watches that run in this process, when they are told to."""

from eventcast_service.watch.board import Board
from eventcast_service.watch.file import read_watches
from eventcast_service.watch.run import run_once
from tests.support.service import BUNDLES

MODELS = BUNDLES.parent / "v2"


def board_of(folder, text):
    (folder / "watch.toml").write_text(text)
    watches = read_watches(folder / "watch.toml", ["auto", *(path.name for path in MODELS.iterdir())])
    return Board(watches, folder)


def run(board):
    """The table of the board's one watch, after a run."""
    [name] = board.watches
    run_once(board, name, [MODELS])
    return board.table(name, 0, 1000, None)
