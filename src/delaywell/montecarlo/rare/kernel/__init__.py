"""The compiled part of splitting. `walkers` is its only caller."""
