"""Bundle adjustment of a sequence of plain images, with priors on their positions."""
