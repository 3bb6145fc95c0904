"""Follows a section of docs/recipes.md."""

from contextlib import ExitStack
from pathlib import Path
import re
import shutil

from .shell import sh

PAGE = Path("/clump/docs/recipes.md")
RULES, MODELS = Path("/etc/clump.toml"), Path("/var/lib/clump")


class Recipe(ExitStack):
    def __init__(self, title: str, names: dict[str, object]) -> None:
        """Writes its rules. `names` are those that a reader would put in place of the page's."""
        super().__init__()
        section = PAGE.read_text().split(f"\n## {title}\n")[1].split("\n## ")[0]
        for theirs, ours in names.items():
            section = section.replace(theirs, str(ours))
        rules, *self.steps = re.findall(r"```\w+\n(.*?)```", section, re.DOTALL)
        RULES.write_text(rules)
        self.callback(RULES.unlink)
        self.callback(shutil.rmtree, MODELS, ignore_errors=True)

    def follow(self, step: int = 0) -> str:
        """Runs one of its blocks of commands, and returns what they print."""
        return sh("sh", "-ec", self.steps[step].replace("sudo ", ""))
