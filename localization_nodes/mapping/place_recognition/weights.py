"""Log odds per term of `scoring`. Written by `benchmarks.fit_place_recognition`."""

ALONE = {
    "other_texture": -2.13,
    "other_hue": -1.0,
    "misaligned_wall": -0.9,
    "misaligned_fixed": -0.52,
    "misaligned_cut_off": -1.18,
    "misaligned_movable": -1.16,
    "appeared_wall": -6.7,
    "appeared_fixed": -0.71,
    "appeared_cut_off": -0.09,
    "appeared_movable": -0.3,
    "vanished_wall": -3.34,
    "vanished_fixed": -0.2,
    "vanished_cut_off": -0.23,
    "vanished_movable": -0.32,
    "altered_wall": -1.21,
    "altered_movable": -1.22,
    "unseen": -1.27,
    "occluded": -0.01,
    "objects": 1.9,
    "trim": 0.94,
    "nodes_movable": 3.5,
    "same_texture": 0.95,
    "tie_points": 1.47,
    "bias": -1.77,
}

AMONG_RIVALS = {
    "other_texture": -2.17,
    "other_hue": -1.0,
    "misaligned_wall": -0.29,
    "misaligned_fixed": -0.65,
    "misaligned_cut_off": -1.2,
    "misaligned_movable": -1.08,
    "appeared_wall": -6.82,
    "appeared_fixed": -0.6,
    "appeared_cut_off": -0.08,
    "appeared_movable": -0.16,
    "vanished_wall": -4.88,
    "vanished_fixed": -0.18,
    "vanished_cut_off": -0.25,
    "vanished_movable": -0.41,
    "altered_wall": -1.1,
    "altered_movable": -1.38,
    "unseen": -1.04,
    "occluded": 0.0,
    "objects": 0.0,
    "trim": 1.1,
    "nodes_movable": 3.12,
    "same_texture": 0.9,
    "tie_points": 1.38,
    "bias": -3.02,
    "decisive_walls": 0.45,
    "decisive_cut_off": 1.37,
    "decisive_objects": 0.37,
    "unique_objects": 2.28,
}

# The 0.95 and 0.99 quantiles of the conflict at right places.
USUAL_CONFLICT, RARE_CONFLICT = 5.0, 6.8
# The margin at which 0.1% of simulated queries are answered wrongly.
ANSWER_LOG_ODDS = 4.0
