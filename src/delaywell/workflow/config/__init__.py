"""The config: how it is read, typed and checked."""
