"""The `delaywell` command.

`app` declares the commands, and `options` the options that they share. `arguments` turns the text
of those options into numbers and a model, and `commands` calls the library and prints the result.
"""
