"""Writes day.csv, an invented day of orders in the stock ACME. It is the same day every time."""

import csv
import random
from datetime import UTC, datetime, timedelta

OPEN = datetime(2026, 3, 4, 14, 30, tzinfo=UTC)
DAY_SECONDS = 23_400
RESTING_ORDERS = 40


def main() -> None:
    chance = random.Random(1)
    fair_cents = 10_000.0
    with open("day.csv", "w", newline="") as file:
        rows = csv.writer(file)
        rows.writerow(["timestamp", "op", "id", "side", "order_type", "quantity", "price"])
        for number, second in enumerate(range(0, DAY_SECONDS, 2)):
            time = (OPEN + timedelta(seconds=second)).isoformat()
            fair_cents += chance.uniform(-0.5, 0.5)
            side, away = chance.choice([("buy", -1), ("sell", 1)])
            cents = round(fair_cents + away * chance.uniform(1, 6))
            rows.writerow([time, "new", number, side, "limit", chance.choice([100, 200, 300]), f"{cents / 100:.2f}"])
            if number >= RESTING_ORDERS:
                rows.writerow([time, "cancel", number - RESTING_ORDERS, "", "", "", ""])
            if chance.random() < 0.2:
                rows.writerow([time, "new", "", chance.choice(["buy", "sell"]), "market", 200, ""])


if __name__ == "__main__":
    main()
