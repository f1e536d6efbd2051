import re

import numpy as np
import pytest

from localization_nodes.reports.chart import Chart, Series
from localization_nodes.reports.page import Facts, Picture, Section, Table, Text, render_page


def test_users_text_stays_text_and_nothing_is_loaded():
    name = '"><script>run & go</script>'
    blocks = [
        Text(name),
        Facts({name: name}),
        Table([name], [[name]], name),
        Picture.from_image(np.zeros((4, 4, 3), np.uint8), name),
        Chart([Series(name, np.arange(3), np.arange(3))], name, name, name),
    ]
    page = render_page(name, [Section(name, blocks)], name)
    assert "<script" not in page
    assert page.count("&lt;script&gt;run &amp; go") == 17
    assert all(address.startswith("data:") for address in re.findall('src="([^"]*)', page))


@pytest.mark.parametrize("values", [[], [1.0], [2.0, 2.0], [np.nan, np.inf], [0, np.nan, 1e-14]])
def test_degenerate_series_draw(values):
    chart = Chart([Series("", np.arange(len(values)), np.array(values))], "x", "y")
    assert not re.search(r"\b(nan|inf)\b", render_page("", [Section("", [chart])]))


def test_a_long_series_is_thinned_but_keeps_its_spike():
    values = np.zeros(200_001)
    values[123_457] = 1.0
    chart = Chart([Series("", np.arange(len(values)), values)], "x", "y")
    across, up = chart.axes()
    path = chart.path(chart.series[0], across, up)
    assert len(path) < 50_000
    assert f" {up.place(1.0):.1f}L" in path


def test_equal_axes_keep_shapes():
    across, up = Chart([Series("", np.array([0, 9]), np.array([0, 1]))], "", "", "", True).axes()
    assert across.place(1) - across.place(0) == pytest.approx(up.place(0) - up.place(1))
