from fakes import FakeClock

from shardbook.scheduler.engine_clock import EngineClock


def stepped(step_us):
    system = FakeClock()
    clock = EngineClock(system, None)
    before = clock.timestamp()
    system.step_us = step_us
    clock.check()
    return system, clock, before


def test_a_small_correction_forward_is_followed_at_once():
    _, clock, before = stepped(2_000_000)
    assert (clock.timestamp(), clock.step) == (before + 2_000_000, 0)


def test_time_stands_still_until_a_small_correction_back_is_made_up():
    system, clock, before = stepped(-1_000_000)
    assert (clock.timestamp(), clock.step) == (before, 0)
    system.now += 3
    assert clock.timestamp() == before + 2_000_000


def test_a_larger_step_waits_to_be_accepted():
    system, clock, before = stepped(-2_000_001)
    system.now += 1
    assert (clock.timestamp(), clock.step) == (before + 1_000_000, -2_000_001)
    assert clock.accept() == -2_000_001
    assert (clock.timestamp(), clock.step, clock.accept()) == (system.timestamp(), 0, 0)
