"""`eventcast check`."""

from collections.abc import Sequence
from typing import TYPE_CHECKING

from rich.console import Console
from rich.padding import Padding
from rich.table import Column, Table
from rich.text import Text

from eventcast_cli.reading import Data, reads_data

if TYPE_CHECKING:
    from eventcast_cli.overview import Section

# The notices that ask for a decision. The others say what was done.
_FINDINGS = {
    "advice",
    "sentinel",
    "meter",
    "absent_rows",
    "stray_times",
    "ids_combined",
    "short_steps",
    "ends_before_starts",
    "columns_differ",
}


@reads_data()
def command(data: Data) -> None:
    """Show how the files are understood, and what to fix, before any time is spent training."""
    from eventcast.data.cleaning.stale import stale_ids
    from eventcast.errors import listed
    from eventcast.io.reader import read_with_rows
    from eventcast_cli.overview import overview

    options = data.options()
    dataset, sources = read_with_rows(data.series, data.events, options)
    console = Console(markup=False, highlight=False, emoji=False)
    for section in overview(dataset, sources):
        _print_section(console, section)
    advice = [notice.message for notice in dataset.notices if notice.code in _FINDINGS]
    if stale := stale_ids(dataset, [name for name in dataset.columns if name not in options.inputs]):
        advice.append(f"the data of {listed(list(stale), 5)} ends well before the rest; see whether a feed has stopped")
    _print_list(
        console, "While reading", [notice.message for notice in dataset.notices if notice.code not in _FINDINGS]
    )
    _print_list(console, "To fix, or to bear in mind", advice)
    if not advice:
        console.print("Nothing to fix. `eventcast train` takes the same options.", style="green")


def _print_section(console: Console, section: "Section") -> None:
    console.print(_text(console, section.title), style="bold")
    facts = Table.grid(Column(style="dim"), Column(overflow="fold"), padding=(0, 2))
    for name, fact in section.facts.items():
        facts.add_row(name, _text(console, fact))
    console.print(Padding(facts, (0, 0, 1, 2), expand=False))
    if section.rows:
        first, *figures = section.heads
        heads = [Column(first, overflow="fold"), *(Column(head, justify="right", overflow="fold") for head in figures)]
        table = Table(*heads, box=None, header_style="dim", pad_edge=False)
        for row in section.rows:
            table.add_row(*(_text(console, cell) for cell in row))
        console.print(Padding(table, (0, 0, 1, 2), expand=False))


def _print_list(console: Console, title: str, lines: Sequence[str]) -> None:
    if lines:
        console.print(title, style="bold")
        items = Table.grid(Column(), Column(overflow="fold"), padding=(0, 1))
        for line in lines:
            items.add_row("-", _text(console, line))
        console.print(Padding(items, (0, 0, 1, 2), expand=False))


def _text(console: Console, text: str) -> Text:
    """Never markup, and escaped where the terminal's encoding lacks a character."""
    return Text(text.encode(console.encoding, "backslashreplace").decode(console.encoding))
