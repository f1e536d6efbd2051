"""Log odds per term of `scoring`. Written by `benchmarks.fit_place_recognition`."""

ALONE = {
    "other_texture": -2.34,
    "other_hue": -1.0,
    "misaligned_wall": -3.36,
    "misaligned_fixed": -0.13,
    "misaligned_cut_off": -0.68,
    "misaligned_movable": -2.08,
    "appeared_wall": -4.16,
    "appeared_fixed": -0.44,
    "appeared_cut_off": -1.26,
    "appeared_movable": -0.41,
    "vanished_wall": -3.68,
    "vanished_fixed": -0.58,
    "vanished_cut_off": -0.5,
    "vanished_movable": -0.95,
    "unseen": -1.32,
    "occluded": 0.0,
    "objects": 4.25,
    "same_texture": 0.09,
    "tie_points": 2.86,
    "bias": 1.4,
}

AMONG_RIVALS = {
    "other_texture": -2.3,
    "other_hue": -1.0,
    "misaligned_wall": -2.64,
    "misaligned_fixed": -0.23,
    "misaligned_cut_off": -0.76,
    "misaligned_movable": -2.05,
    "appeared_wall": -3.59,
    "appeared_fixed": -0.56,
    "appeared_cut_off": -1.08,
    "appeared_movable": -0.42,
    "vanished_wall": -3.74,
    "vanished_fixed": -0.41,
    "vanished_cut_off": -0.43,
    "vanished_movable": -1.0,
    "unseen": -1.18,
    "occluded": 0.0,
    "objects": 2.22,
    "same_texture": 0.0,
    "tie_points": 2.84,
    "bias": 0.81,
    "decisive_walls": 0.76,
    "decisive_cut_off": 1.57,
    "decisive_objects": 0.5,
    "unique_objects": 2.12,
}

# The 0.95 and 0.99 quantiles of the conflict at right places.
USUAL_CONFLICT, RARE_CONFLICT = 6.1, 8.2
