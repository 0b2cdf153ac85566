"""The same problems, as an expert in each other tool would write them."""
