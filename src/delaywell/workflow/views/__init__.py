"""The numbers that a study's figure draws. Each module has a namesake in `plots`."""
