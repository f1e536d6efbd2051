"""Image features, their matches and the models that explain them."""
