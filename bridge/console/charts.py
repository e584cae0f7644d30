"""The geometry of the overview's bar charts, in a box of 100 by 100."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

from bridge.core.declarations.lists import Item
from bridge.core.formats.times import parse_time

_POINTS_IN_A_BAR = 6  # Half an hour.
_LEAST_HEIGHT = 3  # One failure must show beside a thousand.


class Bar(NamedTuple):
    height: float
    caption: str


class Chart(NamedTuple):
    title: str
    series: str
    figure: str
    is_total: bool
    peak: str
    bars: list[Bar]


def draw(
    title: str,
    history: Sequence[Item],
    series: str,
    combine: Callable[[list[float]], float],
    show: Callable[[float], str],
    least_scale: float = 5,
) -> Chart:
    """`least_scale` keeps a small value on a quiet day from filling the chart."""
    groups = [history[i : i + _POINTS_IN_A_BAR] for i in range(0, len(history), _POINTS_IN_A_BAR)]
    values = [combine([point[series] for point in group]) for group in groups]
    peak = max(values, default=0)
    bars = [
        Bar(
            round(max(100 * value / max(peak, least_scale), _LEAST_HEIGHT), 1) if value else 0,
            f"{parse_time(group[0]['start']):%H:%M} UTC: {show(value)}",
        )
        for group, value in zip(groups, values, strict=True)
    ]
    return Chart(title, series, show(combine([0, *values])), combine is sum, show(peak), bars)
