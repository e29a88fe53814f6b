"""A schedule across both changes of the clocks, a holiday, a weekend and a long close."""

from datetime import UTC, datetime

import pytest

from shardbook import Engine, Refusal

NEW_YORK = {"time_zone": "America/New_York", "opening_auction": "09:00", "open": "09:30"}
NEW_YORK |= {"closing_auction": "15:50", "close": "16:00", "holidays": ["2030-07-04"]}
EVERY_DAY = ["mon", "tue", "wed", "thu", "fri", "sat", "sun"]


def changes(schedule, start, end):
    """Each change of phase between two dates, with its day and time in UTC."""
    engine, heard = Engine(), []
    engine.clock(f"{start}T00:00:00Z")
    engine.configure("X", schedule=schedule)
    engine.subscribe("status", heard.append)
    engine.clock(f"{end}T00:00:00Z")
    return [f"{datetime.fromtimestamp(each['timestamp'] / 1e6, UTC):%d %H:%M} {each['phase']}" for each in heard]


def day(number, hour):
    """One in New York, whose 09:00 is this hour in UTC."""
    times = (f"{hour}:00 auction", f"{hour}:30 open", f"{hour + 6}:50 auction", f"{hour + 7}:00 closed")
    return [f"{number} {time}" for time in times]


@pytest.mark.parametrize(
    ("start", "end", "expected"),
    [
        ("2030-03-08", "2030-03-12", day("08", 14) + day("11", 13)),
        ("2030-11-01", "2030-11-05", day("01", 13) + day("04", 14)),
        ("2030-07-03", "2030-07-06", day("03", 13) + day("05", 13)),
    ],
    ids=["spring", "autumn", "holiday"],
)
def test_local_times_hold(start, end, expected):
    assert changes(NEW_YORK, start, end) == expected


def test_a_time_that_the_clocks_skip_comes_at_the_jump_and_one_that_they_repeat_comes_once():
    night = {"time_zone": "America/New_York", "weekdays": EVERY_DAY, "close": "04:00"}
    assert changes(night | {"open": "02:30"}, "2030-03-10", "2030-03-11") == ["10 07:00 open", "10 08:00 closed"]
    assert changes(night | {"open": "01:30"}, "2030-11-03", "2030-11-04") == ["03 05:30 open", "03 09:00 closed"]


def test_a_close_ends_every_day_order_at_its_own_time():
    engine, reports = Engine(), []
    engine.clock("2030-07-03T12:00:00-04:00")
    engine.configure("X", schedule=NEW_YORK)
    engine.send([{"op": "new", "symbol": "X", "side": "buy", "quantity": 1, "price": 9, "time_in_force": "day"}] * 3000)
    kept = engine.limit("X", "buy", 7, 8).order
    engine.subscribe("reports", reports.append)
    engine.clock("2030-07-05T12:00:00-04:00")
    close = int(datetime(2030, 7, 3, 20, tzinfo=UTC).timestamp()) * 10**6
    assert [(report.order.status, report.timestamp) for report in reports] == [("expired", close)] * 3000
    assert [order.order_id for order in engine.orders("X").orders] == [kept.order_id]


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"time_zone": "Mars/Olympus"}, "time_zone"),
        ({"time_zone": "../../etc/passwd"}, "time_zone"),
        ({"open": "25:00"}, "schedule.open"),
        ({"close": "09:10"}, "must be after"),
        ({"weekdays": ["someday"]}, "weekdays"),
        ({"holidays": ["2030-02-30"]}, "holidays"),
        ({"lunch": "12:00"}, "lunch"),
    ],
)
def test_a_bad_schedule_is_refused_by_its_field(change, cause):
    with pytest.raises(Refusal, match=cause):
        Engine().configure("X", schedule=NEW_YORK | change)
