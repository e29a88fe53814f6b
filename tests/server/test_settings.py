"""A settings file as people save and type it gives the settings of the clean one, or one line with the cause."""

import msgspec
import pytest
from harness import shardbook

from shardbook.runtime.errors import Failure
from shardbook.server.launch import ANY_PORTS
from shardbook.server.settings import Settings, load

CLEAN = """\
# Réglages: "True" isn't read here
data = "/srv/Marché True\u00a0“A”"
shards = 2
http = "off"
orders = "tcp://127.0.0.1:7000"
log_format = "json"
measure = false
validators = ["risk:check"]

[store]
journal = "async"
"""


@pytest.fixture
def settings_of(tmp_path):
    def read(content, **flags):
        (tmp_path / "s.toml").write_bytes(content if isinstance(content, bytes) else content.encode())
        return load(tmp_path / "s.toml", flags)

    return read


def test_the_clean_file(settings_of):
    settings = settings_of(CLEAN)
    assert (settings.data, settings.shards, settings.store.journal) == ("/srv/Marché True\u00a0“A”", 2, "async")
    assert (settings.http, settings.measure, settings.validators) == ("off", False, ("risk:check",))


SAME = {
    **{name: CLEAN.encode(name) for name in ("utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252")},
    "crlf": CLEAN.replace("\n", "\r\n"),
    "cr": CLEAN.replace("\n", "\r"),
    "no-break spaces": CLEAN.replace(" = ", "\u00a0=\u202f"),
    "curly quotes": CLEAN.replace('"json"', "“json”"),
    "upper-case choices": CLEAN.replace("json", "JSON").replace("async", " Async").replace("off", "OFF"),
    "upper-case names": CLEAN.replace("shards", "Shards").replace("[store]", "[STORE]"),
    "hyphen": CLEAN.replace("log_format", "log-format"),
    "python's false": CLEAN.replace("false", "False"),
    "quoted values": CLEAN.replace("= 2", '= "2"').replace("false", '"false"'),
    "float": CLEAN.replace("= 2", "= 2.0"),
    "one for a list": CLEAN.replace('["risk:check"]', '"risk:check"'),
    "no scheme": CLEAN.replace("tcp://", ""),
}


@pytest.mark.parametrize("form", SAME)
def test_another_form_gives_the_same_settings(settings_of, form):
    assert settings_of(SAME[form]) == settings_of(CLEAN)


@pytest.mark.parametrize("quotes", ['"', "'", '"""', "'''"])
def test_nothing_in_a_string_is_changed(settings_of, quotes):
    assert settings_of(f"[cluster]\npassword = {quotes}TRUE #\u00a0“x”{quotes}").cluster.password == "TRUE #\u00a0“x”"


def test_a_flag_s_choice_may_be_in_any_case_too(settings_of):
    assert settings_of(CLEAN, **{"store.journal": "OFF"}).store.journal == "off"


@pytest.mark.parametrize("name", ["orders", "feed", "cluster.listen"])
def test_a_port_that_zeromq_would_wrap_round_is_refused(settings_of, name):
    with pytest.raises(Failure, match=f"{name}.*above 65535"):
        settings_of("", **{name: "127.0.0.1:75555"})


def test_a_time_of_inf_reaches_the_processes(settings_of):
    settings = settings_of("hang_seconds = inf\n[store]\nsnapshot_seconds = inf")
    assert msgspec.json.decode(msgspec.json.encode(settings), type=Settings) == settings


def test_a_path_that_is_not_utf_8_is_one_line(tmp_path):
    run = shardbook("serve", *ANY_PORTS, "--data", tmp_path / "caf\udce9")
    assert run.returncode == 1 and "is not UTF-8" in run.stderr and "Traceback" not in run.stderr


def test_a_code_page_is_never_assumed_silently(settings_of, capsys):
    settings_of(CLEAN.encode("cp1252"))
    assert "read as Windows-1252" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        ('log_format = "xml"', "log_format must be one of json, text, not 'xml'"),
        ("shards = 2.5", "setting shards: Expected `int"),
        ('shards = "1,234"', "setting shards: Expected `int"),
        ("hang_seconds = 2,5", "not valid TOML.*line 1, column 17"),
        ("shards = 1\nShards = 2", "shards is given twice"),
        ("[store]\nshards = 2", "did you mean shards, above the first table"),
        ('[web]\ntls_crt = "a"', "did you mean web.tls_cert"),
        ("[stroe]", "did you mean store"),
        ("store = 1", "setting store: Expected `object`"),
        ('data = "é"\n'.encode() + b"# \xe9", "line 2: a byte is not in the file's encoding"),
        (CLEAN.encode("utf-16")[:-1], "not valid TOML"),
        ("shards = " + "9" * 5000, "not valid TOML"),
    ],
    ids=range(12),
)
def test_a_mistake_is_named(settings_of, content, cause):
    with pytest.raises(Failure, match=rf"s\.toml.*{cause}"):
        settings_of(content)
