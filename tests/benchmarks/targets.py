"""Prints a measure beside its target, with the verdict."""

import operator

from shardbook.runtime.errors import Failure

_TESTS = {"at least": operator.ge, "at most": operator.le, "under": operator.lt}


def load_peers():
    try:
        from benchmarks.peers import PEERS
    except ModuleNotFoundError as error:
        raise Failure(f"{error}: install the peers with pip install -e '.[peers]'") from None
    return PEERS


def faster_peer(rates):
    """Its name. Both ran on one book, in turns with the row."""
    return max(load_peers(), key=lambda name: rates[name].median)


def heads(title, measured="measured", against="against"):
    return f"{title:<58}{measured:>12}{against:>12}{'ratio':>9}   {'target':<18}verdict"


def verdict(value, bound, target):
    return "met" if _TESTS[bound](value, target) else "MISSED"


def row(label, measured, against, ratio, bound=None, target=None):
    """With no target the ratio is only reported."""
    line = f"{label:<58}{measured:>12,.0f}{against:>12,.0f}{ratio:>9.2f}"
    return line if target is None else f"{line}   {f'{bound} {target:g}':<18}{verdict(ratio, bound, target)}"


def rate_row(label, rate, other, target=None):
    return row(label, rate.median, other.median, rate.against(other), "at least", target)
