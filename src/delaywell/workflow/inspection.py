"""Which files are up to date: those whose receipts match what the config and the code ask for."""

from collections.abc import Collection, Mapping
from functools import cache
from pathlib import Path

from delaywell.files import file_digest
from delaywell.workflow.names import receipt_file
from delaywell.workflow.receipts import Receipt
from delaywell.workflow.recipe import Recipe


class Inspection:
    """A results folder, held against what the config and the code ask for."""

    def __init__(self, folder: Path, recipes: Mapping[str, Recipe], scripts: Path) -> None:
        self.folder, self.recipes, self.scripts = folder, recipes, scripts
        self.altered: list[str] = []  # files that are not what their jobs wrote
        self.digest = cache(self._digest_of)
        self._receipt = cache(self._sound_receipt)

    def is_current(self, output: str, inputs: Collection[str]) -> bool:
        receipt = self._receipt(self.recipes[output].outputs[0])
        return receipt is not None and set(receipt.inputs) == set(inputs)

    def _digest_of(self, name: str) -> str | None:
        try:
            return file_digest(self.folder / name)
        except OSError:
            return None

    def _sound_receipt(self, output: str) -> Receipt | None:
        """The receipt, if it proves that the output and all behind it would come out the same."""
        recipe = self.recipes[output]
        code = recipe.code(self.scripts)  # first, so that a bad import is always reported
        receipt = Receipt.read(self.folder / receipt_file(output))
        if receipt is None or (receipt.parameters, receipt.code) != (recipe.digest, code):
            return None
        changed = [n for n in recipe.outputs if self.digest(n) != receipt.outputs.get(n, "")]
        self.altered += filter(self.digest, changed)
        if changed:
            return None
        for name, recorded in receipt.inputs.items():
            if self.digest(name) != recorded:
                return None
            if name in self.recipes and not self._receipt(self.recipes[name].outputs[0]):
                return None
        return receipt
