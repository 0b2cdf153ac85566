"""The limits on the time step, each for a reason of its own, and the `choice` among them."""
