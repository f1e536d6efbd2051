"""The layout is restated here from docs/map-format.md, so that the tests can forge views."""

import struct
import tracemalloc
import zlib
from dataclasses import replace

import numpy as np
import pytest

from localization_nodes.errors import InputError
from localization_nodes.formats.map_file import read_map
from localization_nodes.geometry.pose import Pose
from localization_nodes.mapping.graph.elements import Node
from localization_nodes.mapping.index import (
    colour_index,
    inverted_index,
    plane_pair_descriptor,
    shape_index,
)
from localization_nodes.mapping.packing import pack_view, unpack_view
from localization_nodes.mapping.place_map import PlaceMap
from localization_nodes.mapping.place_recognition import photometric, verification
from localization_nodes.mapping.place_recognition.relocalization import relocalize

HEADER = struct.Struct("<4s6H10d")
ODD_NUMBERS = (0.0, -1.0, 1e-300, 1e-3, 0.5, 9e5, -9e5, 1e300, np.inf, np.nan)


@pytest.fixture
def record(old_map):
    return read_map(old_map).nodes[0].packed


def opened(record):
    return list(HEADER.unpack_from(record)), zlib.decompress(record[HEADER.size : -4])


def sealed(header, tables):
    record = HEADER.pack(*header) + zlib.compress(tables, 1)
    return record + struct.pack("<I", zlib.crc32(record))


def forgeries(record, count):
    """With a checksum that fits, as a faulty writer would make them."""
    random = np.random.default_rng(1)
    for trial in range(count):
        header, tables = opened(record)
        content = np.frombuffer(tables, np.uint8).copy()
        if trial % 4 == 0:
            header[random.integers(7, 17)] = random.choice(ODD_NUMBERS)
        elif trial % 4 == 1:
            cells = header[1] * header[2]
            header[1] = int(random.choice([1, 2, 3, header[2], cells, cells + 1]))
            header[2] = cells // header[1]
        else:
            places = random.integers(len(content), size=random.choice([3, 30]))
            content[places] = random.integers(256, size=len(places))
        yield sealed(header, content.tobytes())


def test_a_view_comes_back_as_it_was(first_day):
    view, _ = first_day.steps[20]
    again = unpack_view(pack_view(view))
    assert again.camera == view.camera
    assert np.abs(again.depth - view.depth).max() < 0.00013
    assert np.array_equal(again.labels, view.labels)
    assert np.array_equal(again.edges, view.edges)
    assert again.segments.axes == pytest.approx(view.segments.axes, abs=1e-6)
    assert again.segments.centroids == pytest.approx(view.segments.centroids, abs=1e-6)


def test_a_view_crowded_with_edges_features_and_noise_stays_within_100_kb(record):
    view, random = unpack_view(record), np.random.default_rng(0)
    features = view.features[random.integers(len(view.features), size=5000)]
    descriptors = random.integers(256, size=(5000, 128), dtype=np.uint8)
    edges = view.edges[random.integers(len(view.edges), size=5000)]
    edges[:, :3] += random.normal(0, 0.1, (5000, 3))
    depth = random.uniform(0.5, 8.0, view.depth.shape).astype(np.float32)
    features = replace(features, descriptors=descriptors)
    assert len(pack_view(replace(view, depth=depth, edges=edges, features=features))) < 100_000


def test_every_flipped_bit_and_every_cut_is_noticed(record):
    for place in np.random.default_rng(0).integers(len(record), size=200):
        flipped = bytearray(record)
        flipped[place] ^= 1 << place % 8
        for damaged in (bytes(flipped), record[:place]):
            with pytest.raises(InputError):
                unpack_view(damaged)


@pytest.mark.parametrize("counts", [None, (65535, 65535, 0, 0, 0), (8, 8, 0, 0, 65535)])
def test_no_view_unpacks_to_more_than_the_limit(record, counts):
    header, _ = opened(record)
    header[1:6] = counts or header[1:6]
    bomb = sealed(header, bytes(50_000_000))
    tracemalloc.start()
    try:
        with pytest.raises(InputError, match="larger than" if counts else "does not fit"):
            unpack_view(bomb)
        assert tracemalloc.get_traced_memory()[1] < 3_000_000
    finally:
        tracemalloc.stop()


def usable(records):
    for record in records:
        try:
            yield record, unpack_view(record)
        except InputError:
            continue


def search_with(record, forged, view):
    place_map = PlaceMap()
    for packed in (record, forged):
        place_map.add_node(Node(0.0, packed, None), Pose.identity())
    return [relocalize(place_map, each) for each in (view, unpack_view(record))]


def test_a_forged_view_is_refused_or_safe_to_search_with(record):
    accepted = list(usable(forgeries(record, 80)))
    assert 10 < len(accepted) < 70
    for forged, view in accepted:
        for result in search_with(record, forged, view):
            assert all(np.isfinite(each.pose.mean.matrix()).all() for each in result.hypotheses)


def test_the_compiled_loops_stay_in_bounds_on_forged_views(record, monkeypatch):
    """Run as plain Python, where an index out of bounds raises."""
    loops = {
        plane_pair_descriptor: ["_keys"],
        verification: ["_classify", "_look_up_kinds"],
        photometric: ["_compare"],
        shape_index: ["_vote"],
        colour_index: ["_vote"],
        inverted_index: ["_append"],
    }
    for module, names in loops.items():
        for name in names:
            monkeypatch.setattr(module, name, getattr(module, name).py_func)
    monkeypatch.setattr(verification, "_MAX_SAMPLES", 100)
    results = [search_with(record, *each) for each in usable(forgeries(record, 12))]
    assert any(result.hypotheses for pair in results for result in pair)
