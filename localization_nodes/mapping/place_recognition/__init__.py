"""Where in the map a view may be: indices propose places, and registration verifies them."""
