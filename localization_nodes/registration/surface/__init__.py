"""A depth frame as registration keeps it: surfels, occluding edges and planar segments."""
