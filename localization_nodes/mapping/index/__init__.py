"""What proposes nodes for a view: inverted indices of shape and colour, and the plane tree."""
