"""Runs the commands in the README and the guides, and writes what they print into the pages.

A `text` block after a `sh` block holds the first paragraphs of what its last command prints. A `python` block
whose first line is a comment with a file's name is saved under that name first.
"""

import re
import shlex
import subprocess
import sys
import tempfile
from pathlib import Path

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs" / "guides").glob("*.md"))]
BLOCKS = re.compile(r"(?s)```sh\n(?P<commands>[^`]*)```(?:\n\n```text\n(?P<shown>[^`]*)```)?")
FILES = re.compile(r"(?s)```python\n# (\w+\.py)\n(.*?)```")


def _printed(commands: str, folder: Path) -> str:
    """Installing is left out."""
    printed = ""
    for arguments, target in re.findall(r"(?m)gpu-garch (.*?)(?: > (\S+))?$", commands):
        command = [sys.executable, "-m", "gpu_garch", *shlex.split(arguments, comments=True)]
        done = subprocess.run(command, cwd=folder, capture_output=True, text=True)
        if done.returncode:
            raise RuntimeError(f"gpu-garch {arguments} ended with status {done.returncode}: {done.stderr}")
        printed = done.stdout
        if target:
            (folder / target).write_text(printed)
    return printed


def refreshed(page: Path, folder: Path) -> str:
    """The page's text, with what its commands print today. They run in `folder`."""

    for name, code in FILES.findall(page.read_text()):
        (folder / name).write_text(code)

    def with_output(block: re.Match[str]) -> str:
        printed = _printed(block["commands"], folder)
        if block["shown"] is None:
            return block[0]
        shown = "\n\n".join(printed.strip().split("\n\n")[: 1 + block["shown"].count("\n\n")])
        return f"```sh\n{block['commands']}```\n\n```text\n{shown}\n```"

    return BLOCKS.sub(with_output, page.read_text())


if __name__ == "__main__":
    for guide in PAGES:
        with tempfile.TemporaryDirectory() as scratch:
            guide.write_text(refreshed(guide, Path(scratch)))
