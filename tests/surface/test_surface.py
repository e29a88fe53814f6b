"""What has been released stays."""

import pytest
from surface import check, present, recorded
from surface_python import arguments, python_names
from surface_tables import table_names

from shardbook.cli import main
from shardbook.client import Client, LocalBook
from shardbook.gateway.fix import tags
from shardbook.protocol.commands.command import OPS


def test_nothing_public_has_gone_and_nothing_new_is_unrecorded():
    check(recorded(), present())


@pytest.mark.parametrize(
    ("change", "complaint"),
    [
        (lambda patch: patch.delattr(Client, "stream_json"), r"gone(?s:.*)Client\.stream_json"),
        (lambda patch: patch.setattr(LocalBook, "bids", lambda self, levels=10: []), r"gone(?s:.*)bids\(depth=10"),
        (
            lambda patch: patch.setattr(LocalBook, "bids", lambda self, *, depth=10: []),
            r"gone(?s:.*)bids\(depth\) at 1",
        ),
        (lambda patch: patch.delitem(OPS["new"], "hidden"), r"gone(?s:.*)op new takes hidden"),
        (lambda patch: patch.setattr(main.build_command, "__defaults__", (("serve",),)), r"gone(?s:.*)replay --trades"),
        (lambda patch: patch.setattr(tags, "STOP_PX", "9999"), r"gone(?s:.*)fix tag 99\b"),
        (lambda patch: patch.setattr(Client, "buy", lambda self: None, raising=False), r"make surface(?s:.*)\.buy"),
    ],
)
def test_a_change_is_noticed(monkeypatch, change, complaint):
    before = {*python_names(), *table_names()}
    change(monkeypatch)
    with pytest.raises(AssertionError, match=complaint):
        check(before, {*python_names(), *table_names()})


def test_compiled_classes_and_methods_tell_their_arguments():
    assert "python shardbook.protocol.results.reader.ResultReader(data) at 1" in arguments(
        "shardbook.protocol.results.reader.ResultReader"
    )
    assert "python shardbook.protocol.packed.builder.FrameBuilder.draft_for(symbol=)" in arguments(
        "shardbook.protocol.packed.builder.FrameBuilder.draft_for"
    )
