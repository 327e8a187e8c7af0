"""Models in which the whole surface moves."""
