"""Drawing. Each module has `draw(table, notes)`, which returns a figure and computes nothing."""
