"""Prints a measure beside its target, with the verdict."""

import operator

_TESTS = {"at least": operator.ge, "at most": operator.le, "under": operator.lt}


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
