"""The pose of one depth view in another, from planes, surface points and edges."""
