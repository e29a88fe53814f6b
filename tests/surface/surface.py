"""Everything that programs outside can rely on, a line each. `make surface` adds what is new to the record."""

from pathlib import Path

from surface_python import python_names
from surface_tables import table_names
from surface_wire import wire_names

RECORD = Path(__file__).with_name("surface.txt")


def recorded():
    return set(RECORD.read_text().splitlines())


def present():
    return {*python_names(), *table_names(), *wire_names()}


def check(then, now):
    gone, new = ("\n".join(sorted(lines)) for lines in (then - now, now - then))
    if gone:
        raise AssertionError(f"Released, and now gone. Programs rely on these, so bring them back:\n{gone}")
    if new:
        raise AssertionError(f"New, and public for good. Make these private, or run `make surface`:\n{new}")


if __name__ == "__main__":
    RECORD.write_text("".join(f"{line}\n" for line in sorted(recorded() | present())))
