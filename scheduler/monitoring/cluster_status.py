"""The part of `status` that tells of the hosts: their disks, and in a cluster its nodes and NATS servers."""

import msgspec

from ...runtime.messages import ClusterView, DiskSpace


def disk_status(disk: DiskSpace | None) -> dict[str, int] | None:
    return None if disk is None else msgspec.structs.asdict(disk)


def cluster_status(view: ClusterView, now: float, store: dict[str, object]) -> dict[str, object]:
    """`store` is what the scheduler's own store has to say."""
    doubt = "this node's lease has run out, so another may be leading" if now > view.doubted_from else None
    nodes = [
        {"name": node.name, "address": node.address, "disk": disk_status(node.disk), "clock_gap_us": node.clock_gap_us}
        for node in view.nodes
    ]
    return {
        "term": view.term,
        "leader": view.nodes[0].name,
        "nodes": nodes,
        "out": [{"name": name, "cause": cause} for name, cause in view.out.items()],
        "nats": [msgspec.structs.asdict(usage) for usage in view.nats],
        **store,
        "error": store.get("error") or view.trouble or doubt,
    }
