"""QuickFIX as the client, set up as docs/fix.md says, with FIX44.xml checking every message."""

import queue
import re
import sys
from pathlib import Path

import pytest
from fix_peer import check_story, parsed, unique, utc
from harness import PATIENCE_SECONDS, wait_for

if sys.version_info < (3, 13):
    import quickfix
else:
    quickfix = pytest.importorskip("quickfix", reason="pip install quickfix-py, which compiles on this Python")

MANUAL = Path(__file__).parents[3] / "docs" / "fix.md"
DICTIONARY = Path(sys.prefix) / "share" / "quickfix" / "FIX44.xml"
HEADER_TAGS = {50, 57, 97, 115, 116, 128, 129, 142, 143, 144, 145}


def fill(target, fields, groups):
    """A group's entry is its count's tag, and then a tag and a value, or `448=a|452=3` and any groups inside it."""
    for field in filter(None, fields.split("|")):
        tag, value = field.split("=")
        (target.getHeader() if int(tag) in HEADER_TAGS else target).setField(int(tag), value)
    for count_tag, first, *rest in groups:
        inner_fields, inner_groups = (f"{first}={rest[0]}", ()) if isinstance(first, int) else (first, rest)
        group = quickfix.Group(count_tag, int(inner_fields.partition("=")[0]))
        fill(group, inner_fields, inner_groups)
        target.addGroup(group)


class Trader(quickfix.Application):
    """`settings` add to the manual's, or replace them. `logon` has more fields for each Logon."""

    def __init__(self, engine, folder, token=None, logon="", **settings):
        super().__init__()
        self.token, self._logon = token, logon
        # A field that spoils each Logon.
        self.mistake = None
        self.symbol = unique("QF")
        self.inbox, self.admin_in, self.admin_out, self.story = queue.Queue(), [], [], []
        self.logons = self.rejects_expected = 0
        manual = re.search(r"```ini\n(.*?)```", MANUAL.read_text(), re.DOTALL)[1]
        own = {"SenderCompID": unique("QUICK"), "FileStorePath": folder / "store", "DataDictionary": DICTIONARY}
        own |= {"SocketConnectPort": engine.endpoints["fix"].rpartition(":")[2]}
        values = dict(re.findall(r"(\w+)=(.*)", manual)) | own | settings
        lines = "".join(f"{name}={value}\n" for name, value in values.items())
        folder.mkdir(exist_ok=True)
        (folder / "client.cfg").write_text(f"[DEFAULT]\n{lines}[SESSION]\n")
        self.comp_id = values["SenderCompID"]
        self.id = quickfix.SessionID("FIX.4.4", self.comp_id, values["TargetCompID"])
        self._settings = quickfix.SessionSettings(str(folder / "client.cfg"))
        self._store = quickfix.FileStoreFactory(self._settings)
        kind = quickfix.SSLSocketInitiator if "CertificationAuthoritiesFile" in values else quickfix.SocketInitiator
        self._initiator = kind(self, self._store, self._settings)

    def __enter__(self):
        self._initiator.start()
        self.session = quickfix.Session.lookupSession(self.id)
        try:
            wait_for(lambda: self.logons, "the logon")
        except AssertionError as failure:
            self.__exit__(failure)
            raise
        return self

    def __exit__(self, *failure):
        self._initiator.stop(True)
        del self.session, self._initiator
        if failure[0] is None:
            assert [message for message in self.admin_out if message[35] == "3"] == []
            assert len(self.rejects()) == self.rejects_expected, self.rejects()
            assert self.inbox.empty(), self.inbox.get()
            check_story(self.story)

    def onCreate(self, session):
        pass

    def onLogon(self, session):
        self.logons += 1

    def onLogout(self, session):
        pass

    def toApp(self, message, session):
        pass

    def toAdmin(self, message, session):
        if message.getHeader().getField(35) == "A":
            fill(message, self._logon if self.token is None else f"554={self.token}|{self._logon}", ())
            if mistake := self.mistake:
                message.setField(*mistake)
        self.admin_out.append(parsed(message.toString()))

    def fromAdmin(self, message, session):
        self.admin_in.append(parsed(message.toString()))

    def fromApp(self, message, session):
        self.story.append(parsed(message.toString()))
        self.inbox.put(self.story[-1])

    def send(self, msg_type, fields, groups=()):
        message = quickfix.Message()
        message.getHeader().setField(35, msg_type)
        fill(message, fields, groups)
        quickfix.Session.sendToTarget(message, self.id)

    def order(self, msg_type, fields, groups=()):
        self.send(msg_type, f"55={self.symbol}|60={utc()}|{fields}", groups)

    def expect(self, *wanted):
        try:
            return [self.inbox.get(timeout=PATIENCE_SECONDS).has(fields) for fields in wanted][-1]
        except queue.Empty:
            pytest.fail(f"no {wanted}; the client sent {self.admin_out[-3:]}, and got {self.admin_in[-3:]}")

    def rejects(self):
        return [message for message in self.admin_in if message[35] == "3"]

    def expect_reject(self, fields):
        self.rejects_expected += 1
        wait_for(lambda: len(self.rejects()) >= self.rejects_expected or not self.inbox.empty(), "a Reject")
        assert self.inbox.empty(), self.inbox.get()
        return self.rejects()[-1].has(fields)

    def log_out(self):
        self.session.logout()
        wait_for(lambda: not self.session.isLoggedOn(), "the logout")
