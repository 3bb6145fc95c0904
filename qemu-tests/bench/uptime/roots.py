"""In the guest: the files that cases add to their disk."""

from pathlib import Path
import re

from support.shell import sh

# A case keeps its files here, and the next case finds it empty.
FOLDER = "case"

SCRIPTS = {
    "mail": "import email.message, email.parser, mailbox, smtplib",
    "report": "import argparse, csv, fractions, json, pprint, statistics",
    "pack": "import logging, tarfile, tomllib, xml.dom.minidom, zipfile",
}


def write_scripts(folder: Path) -> None:
    for name, text in SCRIPTS.items():
        (folder / f"{name}.py").write_text(text)


def install_programs(root: Path, *names: str) -> None:
    """Copies the guest's own, with their libraries."""
    programs = [f"/usr/bin/{name}" for name in names]
    libraries = sorted(set(re.findall(r"\s(/lib\S+)", sh("ldd", *programs))))
    root.mkdir(exist_ok=True)
    sh("cp", "--dereference", "--parents", *programs, *libraries, root)


def install_python(root: Path) -> None:
    """Makes a root in which sh and python3 run."""
    install_programs(root, "sh", "python3")
    sh("cp", "--archive", "--parents", *Path("/usr/lib").glob("python3.*"), root)
