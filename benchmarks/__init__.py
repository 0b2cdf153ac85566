"""Side-by-side measurements. `python -m benchmarks [PART ...]` runs them."""
