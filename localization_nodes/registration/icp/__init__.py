"""Point-to-plane ICP with projective association, with occluding edges and tie points."""
