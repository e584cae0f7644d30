"""Times the same requests against few rows and against many, and prints the ratios."""

import statistics
from collections.abc import Callable, Mapping
from typing import TypeVar

FEW = 10_000
TARGET = 2

Request = TypeVar("Request")


def compare(
    requests: Mapping[str, Request],
    time_with_few: Callable[[Request], float],
    time_with_many: Callable[[Request], float],
    rounds: int,
) -> None:
    ratios = {}
    for label, request in requests.items():
        # In turns, so that whatever else the machine is doing slows both alike.
        pairs = [(time_with_few(request), time_with_many(request)) for _ in range(rounds)]
        small, large = map(statistics.median, zip(*pairs, strict=True))
        ratios[label] = large / small
        print(f"{small:10.1f} {large:10.1f} {ratios[label]:6.2f}  {label}")
    worst = max(ratios, key=ratios.__getitem__)
    print(f"median {statistics.median(ratios.values()):.2f} of {len(ratios)} requests")
    print(f"worst {ratios[worst]:.2f} (target: at most {TARGET}): {worst}")
