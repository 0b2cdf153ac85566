"""Figures of the paper. In each module, `view` gathers the numbers and `draw` draws them."""
