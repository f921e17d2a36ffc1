"""Write the Python examples of the README and the guide as scripts, for the type checkers.

Usage: python tests/typing/extract_examples.py FOLDER

A page becomes one script, as its examples share their names. Each line keeps its number, so a
checker's message points at the line of the page.
"""

import re
import sys
from pathlib import Path

ROOT = Path(__file__).parents[2]


def pages() -> list[Path]:
    """Return the README, and the pages that the guide's table of contents lists."""
    guide = (ROOT / "docs" / "guide.md").read_text(encoding="utf-8")
    [contents] = re.findall(r"^```{toctree}\n(.*?)^```", guide, re.M | re.S)
    names = [line for line in contents.splitlines() if line and not line.startswith(":")]
    return [ROOT / "README.md", *(ROOT / "docs" / f"{name}.md" for name in names)]


def script_of(page: Path) -> str:
    """Return the page with every line blanked that is not in a Python example."""
    lines = []
    in_example = False
    for line in page.read_text(encoding="utf-8").splitlines():
        is_fence = line.startswith("```")
        if is_fence:
            in_example = line == "```python"
        lines.append(line if in_example and not is_fence else "")
    return "\n".join(lines)


if __name__ == "__main__":
    folder = Path(sys.argv[1])
    folder.mkdir(parents=True, exist_ok=True)
    for page in pages():
        name = page.stem.replace("-", "_")
        (folder / f"{name}_md.py").write_text(script_of(page), encoding="utf-8")
