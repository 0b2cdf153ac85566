"""The closed-form stationary density of the paper, with its closures M=2 and M=0."""
