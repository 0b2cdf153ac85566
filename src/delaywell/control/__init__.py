"""Where theory meets simulation: the cancelled shift, and the choice of a controller."""
