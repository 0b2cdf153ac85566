"""The config, from YAML text to a checked `Config`.

`reading` parses and merges the files, and leaves every scalar as text. `values` turns one such
text into a number, a name or an axis, and `fields` wraps those parsers as Pydantic types. `entries`
and `schema` describe the keys with them. `validation` checks what involves more than one key.
"""
