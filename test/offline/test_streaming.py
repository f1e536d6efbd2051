import itertools
import threading

import pytest

from localization_nodes.offline.read_ahead import read_ahead
from localization_nodes.pipeline import progress
from localization_nodes.pipeline.history import EvenSample


def test_items_come_in_order_and_then_the_error():
    def failing():
        yield from range(10)
        raise ValueError("broken")

    seen = []
    with pytest.raises(ValueError, match="broken"), read_ahead(failing()) as items:
        for item in items:
            seen.append(item)
    assert seen == list(range(10))


def test_reading_stays_a_few_items_ahead_and_stops_with_the_block():
    source, threads = itertools.count(), threading.active_count()
    with read_ahead(source, 4) as items:
        assert list(itertools.islice(items, 3)) == [0, 1, 2]
    assert threading.active_count() == threads
    assert next(source) <= 7


def test_a_sample_stays_small_and_even():
    sample = EvenSample(8)
    for number in range(1000):
        sample.add(number)
    assert sample.items == list(range(0, 1000, 128))


def test_no_bar_goes_to_a_file(capsys):
    with progress.progress([1, 2], 2, "working") as numbers:
        assert list(numbers) == [1, 2]
    assert not capsys.readouterr().err
