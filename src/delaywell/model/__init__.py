"""What is modelled: the system, its noise and its controller."""
