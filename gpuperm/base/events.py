"""TensorBoard's event files. Its own writer has a thread, from which a full disk would end in a traceback."""

import time
import uuid
from collections.abc import Mapping
from pathlib import Path

from tensorboard.compat.proto.event_pb2 import Event
from tensorboard.compat.proto.summary_pb2 import Summary
from tensorboard.plugins.hparams.summary_v2 import hparams_pb
from tensorboard.summary.writer.record_writer import RecordWriter

from gpuperm.base.writing import Destination, atomic_file, destination_of, explaining_failure, writing_through

_VERSION = "brain.Event:2"
_SCORES = ("uas", "las", "uas_gain", "las_gain")


class EventFile:
    """It is made by its first event, and holds nothing back, so it needs no closing."""

    def __init__(self, folder: Path) -> None:
        self.path = folder / f"events.out.tfevents.{int(time.time())}.{uuid.uuid4().hex[:8]}"

    def add_scalar(self, tag: str, value: float, step: int) -> None:
        self._add(Summary.Value(tag=tag, simple_value=value), step)

    def add_image(self, tag: str, png: bytes) -> None:
        self._add(Summary.Value(tag=tag, image=Summary.Image(encoded_image_string=png)), 0)

    def _add(self, value: Summary.Value, step: int) -> None:
        events = [Event(wall_time=time.time(), step=step, summary=Summary(value=[value]))]
        with explaining_failure(self.path.parent):
            if not self.path.exists():
                destination_of(self.path).make_folder(self.path.parent)
                events.insert(0, Event(wall_time=time.time(), file_version=_VERSION))
            with self.path.open("ab") as stream:
                for event in events:
                    RecordWriter(stream).write(event.SerializeToString())


def write_scores(folder: Path, scores: Mapping[str, float | None], labels: Mapping[str, str | int]) -> None:
    """They replace those of an earlier run. With the `labels`, they are a row of TensorBoard's table HPARAMS."""
    path, now = folder / "events.out.tfevents.scores", time.time()
    known = {f"test/{name}": value for name in _SCORES if (value := scores.get(name)) is not None}
    scalars = Summary(value=[Summary.Value(tag=tag, simple_value=value) for tag, value in known.items()])
    events = [Event(file_version=_VERSION), Event(summary=hparams_pb(dict(labels))), Event(summary=scalars)]
    with explaining_failure(folder):
        destination_of(path).make_folder(folder)
    with writing_through(Destination(), path), atomic_file(path) as stream:
        for event in events:
            event.wall_time = now
            RecordWriter(stream).write(event.SerializeToString())
