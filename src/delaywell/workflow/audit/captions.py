"""The rules of release 1.0 begin by importing this module, so it says how to upgrade them."""


def __getattr__(name: str) -> None:
    if name != "caption_of":
        raise AttributeError(name)
    raise SystemExit(
        "Error: this folder's rules are those of delaywell 1.0. Run `delaywell init` on a new "
        "folder, and move your configs, your own rules and your results into it."
    )
