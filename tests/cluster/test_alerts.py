"""Prometheus's own tool checks deploy/'s scrape settings, and that each alert fires when it should and only then."""

import os
import re
import shutil
import subprocess
from pathlib import Path

import pytest
import yaml

ROOT = Path(__file__).parents[2]
DEPLOY = ROOT / "deploy"
# .ci/run unpacks it in build/.
PROMTOOL = shutil.which("promtool", path=os.pathsep.join((str(ROOT / "build/tools"), os.environ["PATH"])))
RULES = {
    rule["alert"]: rule
    for group in yaml.safe_load((DEPLOY / "alerts.yml").read_text())["groups"]
    for rule in group["rules"]
}
needs_promtool = pytest.mark.skipif(
    not PROMTOOL and not os.environ.get("CI"), reason="needs promtool on the PATH; it comes with Prometheus"
)


def slow(stage, bound):
    bucket = f'shardbook_stage_seconds_bucket{{stage="{stage}",le="%s"}}'
    return {bucket % bound: ("0+60x30", "0+30x30"), bucket % 1: ("0+60x30",) * 2, bucket % "+Inf": ("0+60x30",) * 2}


def level(series, well, sick):
    return {series: (f"{well}x30", f"{sick}x30")}


# For each alert: its series, each with half an hour of values when all is well and when it is not; and its labels.
CASES = {
    "Unreachable": (
        level('up{job="shardbook",engine="e",instance="a"}', 1, 0)
        | level('up{job="shardbook",engine="e",instance="b"}', 0, 0),
        {"engine": "e"},
    ),
    "ShardDown": (level('shardbook_shard_up{shard="1"}', 1, 0), {"shard": "1"}),
    "ProcessRestarted": ({'shardbook_process_restarts_total{process="p"}': ("2x30", "0+1x30")}, {"process": "p"}),
    "JournalBehind": (level("shardbook_journal_lag_frames", 100, 3000), {}),
    "SlowDisk": (slow("fsync", 0.01), {"stage": "fsync"}),
    "SlowReplies": (slow("gateway", 0.05), {"stage": "gateway"}),
    "SnapshotsFailing": (level("shardbook_journal_snapshot_failing", 0, 1), {}),
    "HistoryBehind": (level("shardbook_history_lag_seconds", 1, 90), {}),
    "ShardSaturated": (level('shardbook_shard_busy_ratio{shard="1"}', 0.5, 0.9), {"shard": "1"}),
    "Unbalanced": (level("shardbook_imbalance_ratio", 2, 2) | level("shardbook_shard_busy_ratio", 0.1, 0.6), {}),
    "MoveStuck": ({"shardbook_moving": ("0x27 1x3", "1x30")}, {}),
    "BooksOutOfService": (level("shardbook_books_out_of_service", 0, 1), {}),
    "ClockStepped": (level("shardbook_clock_step_seconds", 0, -90), {}),
    "QueueStuck": (level('shardbook_shard_stuck_seconds{shard="1"}', 3, 40), {"shard": "1"}),
    "DiskFilling": (
        level('shardbook_disk_free_bytes{node="b"}', 50, 10) | level('shardbook_disk_size_bytes{node="b"}', 100, 100),
        {"node": "b"},
    ),
    "DiskNearlyFull": (level('shardbook_disk_free_bytes{instance="i"}', 10**10, 10**8), {"instance": "i"}),
    "ClusterError": (level("shardbook_cluster_error", 0, 1), {}),
    "NodeOut": (level('shardbook_node_up{node="b"}', 1, 0), {"node": "b"}),
    "NoStandby": (level("shardbook_cluster_nodes", 2, 1), {}),
    "NodesFlapping": ({"shardbook_cluster_term": ("4x25 5 6 7 7 7", "1+1x30")}, {}),
    "NodeClockApart": (level('shardbook_node_clock_gap_seconds{node="b"}', 0.1, -30), {"node": "b"}),
    "ArchiveFailing": (level("shardbook_cluster_archive_failing", 0, 1), {}),
    "NatsDown": (level('shardbook_nats_up{monitor="m"}', 1, 0), {"monitor": "m"}),
    "NatsFilling": (
        level('shardbook_nats_stored_bytes{monitor="m"}', 50, 90)
        | level('shardbook_nats_limit_bytes{monitor="m"}', 100, 100),
        {"monitor": "m"},
    ),
    "NatsDamaged": ({'shardbook_nats_damaged{server="n0"}': ("_x30", "1x30")}, {"server": "n0"}),
}


def promtool(*words):
    done = subprocess.run([PROMTOOL, *words], capture_output=True, text=True)
    assert done.returncode == 0, done.stdout + done.stderr


def rule_test(name, series, labels, is_sick):
    def fill(template):
        return next(labels[each] for each in re.findall(r"\$labels\.(\w+)", template[0]) if each in labels)

    rule = RULES[name]
    summary = re.sub(r"{{.*?}}", fill, rule["annotations"]["summary"])
    alerts = [{"exp_labels": labels | rule["labels"], "exp_annotations": {"summary": summary}}] if is_sick else []
    return {
        "interval": "1m",
        "input_series": [{"series": each, "values": values[is_sick]} for each, values in series.items()],
        "alert_rule_test": [{"eval_time": "30m", "alertname": name, "exp_alerts": alerts}],
    }


@needs_promtool
def test_each_alert_fires_for_its_fault_and_not_without_it(tmp_path):
    assert [f"Shardbook{name}" for name in CASES] == list(RULES)
    tests = [rule_test(f"Shardbook{name}", *case, is_sick) for name, case in CASES.items() for is_sick in (False, True)]
    (tmp_path / "tests.yml").write_text(yaml.safe_dump({"rule_files": [str(DEPLOY / "alerts.yml")], "tests": tests}))
    promtool("test", "rules", tmp_path / "tests.yml")


@needs_promtool
def test_the_scrape_settings_are_valid_and_carry_the_token(tmp_path):
    for name in ("prometheus.yml", "alerts.yml"):
        shutil.copy(DEPLOY / name, tmp_path)
    with pytest.raises(AssertionError, match=r"shardbook\.token"):
        promtool("check", "config", tmp_path / "prometheus.yml")
    (tmp_path / "shardbook.token").write_text("token\n")
    promtool("check", "config", tmp_path / "prometheus.yml")
