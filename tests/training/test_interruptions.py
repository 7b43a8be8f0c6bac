"""What the pipeline does around a recipe, with one that only saves a checkpoint and gives a stored bundle."""

import time
from dataclasses import replace

import numpy as np
import pytest

from eventcast import BundleError, EventcastError
from eventcast.bundle.store import read_bundle
from eventcast.data.track import track_of
from eventcast.io import read_dataset
from eventcast_training import pipeline
from eventcast_training.options import TrainOptions
from tests.bundles import data
from tests.bundles.replay import FOLDERS
from tests.support.disk import room_for

STORED = read_bundle(FOLDERS["v1/vsmhn-reservoir"])
DATASET = read_dataset(*data.reservoir())
OPTIONS = TrainOptions(context=36, horizon=6)


@pytest.fixture
def train(tmp_path, monkeypatch):
    """Takes what to do in the middle of training, given the job."""

    def train(meanwhile=lambda job: None, began=None):
        def trained(recipe, *_):
            job = recipe.job
            job.fitter.checkpoints.save("stage", job.fitter.checkpoints.load("stage", bytes) or b"x" * 2000)
            meanwhile(job)
            return STORED

        monkeypatch.setattr(pipeline, "_trained", trained)
        return pipeline.train(DATASET, tmp_path / "mine", OPTIONS, began=began)

    return train


def test_a_second_training_into_the_same_folder_is_refused_and_the_first_goes_on(train, tmp_path):
    def second(job):
        with pytest.raises(BundleError, match="another training is writing"):
            pipeline.train(DATASET, tmp_path / "alias/mine", OPTIONS)
        assert job.fitter.checkpoints.exist()

    (tmp_path / "alias").symlink_to(".")
    train(second)
    assert read_bundle(tmp_path / "mine") == STORED
    assert not (tmp_path / "mine.checkpoints").exists()


def test_a_users_file_among_the_checkpoints_stays(train, tmp_path):
    (tmp_path / "mine.checkpoints").mkdir()
    (tmp_path / "mine.checkpoints/notes.txt").write_text("mine")
    train()
    assert [path.name for path in (tmp_path / "mine.checkpoints").iterdir()] == ["notes.txt"]


@pytest.mark.parametrize(("room", "failed", "kept"), [(1000, "a checkpoint", 0), (5000, "the bundle", 1)])
def test_after_a_full_disk_the_same_call_finishes(train, tmp_path, room, failed, kept):
    with pytest.raises(EventcastError, match=f"cannot write {failed} .*: File too large"), room_for(room):
        train()
    assert len(list(tmp_path.glob("*/*.checkpoint"))) == kept
    train()
    assert [path.name for path in tmp_path.iterdir()] == ["mine"]


def test_the_time_limit_counts_from_when_the_command_began(train):
    jobs = []
    train(jobs.append, began=time.monotonic() - 60 * OPTIONS.max_minutes)
    assert jobs[0].fitter.seconds_left() == 0


def test_checkpoints_belong_to_one_build_and_to_every_part_of_the_data(monkeypatch):
    spec = read_bundle(FOLDERS["v1/vsmhn-shops"]).manifest.spec
    track = track_of(read_dataset(*data.shops()).histories[0], spec)
    changes = [
        {},
        {"values": track.values + 1},
        {"covariates": track.covariates + 1},
        {"past_covariates": track.values},
        {"static": np.ones(1)},
        {"grid": track.grid.moved(1)},
        {"events": replace(track.events, ends=track.events.times + 1)},
    ]

    def fingerprint(change, options=OPTIONS):
        return pipeline._fingerprint(spec, [replace(track, **change)], options, "")

    found = {fingerprint(change) for change in changes}
    assert len(found) == len(changes)
    assert fingerprint({}, OPTIONS.model_copy(update={"max_minutes": 1})) == fingerprint({})
    monkeypatch.setattr(pipeline, "build_id", lambda: "another")
    assert fingerprint({}) not in found
