"""A row that cannot be read costs its id in every command, and is never answered from what is left."""

import json

import pytest

from eventcast import InputError, demo
from eventcast.engine.engine import Engine
from eventcast_cli.main import app


@pytest.mark.parametrize("command", ["next-event", "anomalies"])
def test_an_id_with_an_unreadable_event_gets_no_answer(command, tmp_path, capsys):
    bundle, events = demo.BUNDLES["airport-next"], tmp_path / "events.csv"
    kind = Engine.open(bundle).spec.type_names[0]
    rows = ["a,2013-10-01 10:00", "a,2013-10-01 11:00", "b,2013-10-01 10:00", "b,soon"]
    events.write_text("id,time,type\n" + "".join(f"{row},{kind}\n" for row in rows))
    with pytest.raises(InputError, match="1 of 2 ids could not be answered"):
        app([command, str(bundle), f"--events={events}"], standalone_mode=False)
    output = capsys.readouterr()
    assert [json.loads(line)["id"] for line in output.out.splitlines()] == ["a"]
    assert "cannot read the time 'soon'" in output.err
