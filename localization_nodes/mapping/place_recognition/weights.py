"""Log odds per term of `scoring`. Written by `benchmarks.fit_place_recognition`."""

ALONE = {
    "other_texture": -2.03,
    "other_hue": -1.0,
    "misaligned_wall": -1.02,
    "misaligned_fixed": -0.51,
    "misaligned_cut_off": -1.16,
    "misaligned_movable": -1.18,
    "appeared_wall": -6.62,
    "appeared_fixed": -0.7,
    "appeared_cut_off": -0.12,
    "appeared_movable": -0.28,
    "vanished_wall": -3.37,
    "vanished_fixed": -0.2,
    "vanished_cut_off": -0.26,
    "vanished_movable": -0.32,
    "altered_wall": -1.27,
    "altered_movable": -1.22,
    "unseen": -1.29,
    "occluded": 0.0,
    "objects": 1.94,
    "trim": 0.92,
    "nodes_movable": 3.45,
    "same_texture": 0.0,
    "tie_points": 2.22,
    "bias": -1.71,
}

AMONG_RIVALS = {
    "other_texture": -2.06,
    "other_hue": -1.0,
    "misaligned_wall": -0.38,
    "misaligned_fixed": -0.66,
    "misaligned_cut_off": -1.16,
    "misaligned_movable": -1.06,
    "appeared_wall": -6.68,
    "appeared_fixed": -0.59,
    "appeared_cut_off": -0.12,
    "appeared_movable": -0.14,
    "vanished_wall": -4.86,
    "vanished_fixed": -0.17,
    "vanished_cut_off": -0.28,
    "vanished_movable": -0.39,
    "altered_wall": -1.14,
    "altered_movable": -1.39,
    "unseen": -1.02,
    "occluded": 0.0,
    "objects": 0.0,
    "trim": 1.11,
    "nodes_movable": 3.02,
    "same_texture": 0.0,
    "tie_points": 2.06,
    "bias": -3.08,
    "decisive_walls": 0.48,
    "decisive_cut_off": 1.31,
    "decisive_objects": 0.4,
    "unique_objects": 2.31,
}

# The 0.95 and 0.99 quantiles of the conflict at right places.
USUAL_CONFLICT, RARE_CONFLICT = 4.9, 6.8
# The margin at which 0.1% of simulated single frames are answered wrongly.
ANSWER_LOG_ODDS = 4.0
