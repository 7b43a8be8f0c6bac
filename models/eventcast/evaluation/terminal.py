"""A summary, printed."""

from rich import box
from rich.console import Console
from rich.table import Table
from rich.text import Text

from eventcast.arrays import Json
from eventcast.evaluation import alerts, wording

MOST_GROUP_ROWS = 20
_COLOURS = {"better": "green", "worse": "red", "": ""}


def print_summary(summary: Json, console: Console, title: str = "Validation") -> None:
    if summary["windows"]:
        console.print(Text.assemble((f"{title}: ", "bold"), wording.coverage_of(summary)))
    for name, rows in wording.baseline_tables(summary).items():
        console.print("", _table(f"against {name}", "baseline", rows))
    if rows := wording.withheld_table(summary):
        console.print("", _table("events withheld", "without", rows))
        console.print(Text(wording.WITHHELD_MEANING, "dim"))
    if "alerts" in summary:
        console.print("", _alert_table(summary["alerts"]))
        console.print(Text(alerts.alert_note(summary), "dim"))
    if "against" in summary:
        console.print("", _table(wording.against_title(summary), "other", wording.against_table(summary)))
    for heading, rows in wording.group_tables(summary).items():
        console.print("", _table(heading, "other", rows[:MOST_GROUP_ROWS]))
        if len(rows) > MOST_GROUP_ROWS:
            console.print(Text(f"The report and the JSON have {len(rows) - MOST_GROUP_ROWS:,} more rows.", "dim"))
    console.print()
    for finding in wording.findings(summary):
        console.print(Text(finding.text, "bold red" if finding.bad else ""))
    for warning in summary["warnings"]:
        console.print(Text(f"warning: {warning['message']}", "yellow"))


def _alert_table(scores: Json) -> Table:
    table = Table(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False, collapse_padding=True)
    for place, heading in enumerate(alerts.HEADINGS):
        table.add_column(heading, justify="right" if place else "left", overflow="fold")
    for row in alerts.alert_rows(scores):
        table.add_row(*map(Text, row))
    return table


def _table(title: str, other: str, rows: list[wording.Row]) -> Table:
    table = Table(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False, collapse_padding=True)
    table.add_column(Text(title), overflow="fold")
    for heading in ("model", other, "difference", "95% interval"):
        table.add_column(heading, justify="right", overflow="fold")
    table.add_column("")
    for row in rows:
        cells = (row.score, row.model, row.other, row.difference, row.interval)
        table.add_row(*map(Text, cells), Text(row.verdict, _COLOURS[row.verdict]))
    return table
