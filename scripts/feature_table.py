"""The manual's table of methods against features: `python -m scripts.feature_table` rewrites it."""

import re
from pathlib import Path

from distrare.model.features import WORDS
from distrare.model.methods import METHODS

PAGE = Path(__file__).parents[1] / "docs" / "methods.md"


def table() -> str:
    methods = [method for method in METHODS.values() if not method.chooses]
    rows = [["Feature", *(f"`{method.name}`" for method in methods)], ["---", *[":-:"] * len(methods)]]
    for feature, words in WORDS.items():
        rows.append([words[0].upper() + words[1:], *("yes" * (feature in each.features) for each in methods)])
    return "".join(f"| {' | '.join(row)} |\n" for row in rows)


if __name__ == "__main__":
    PAGE.write_text(re.sub(r"\| Feature \|.*\n(\|.*\n)*", table(), PAGE.read_text()))
