"""docs/recipes.md. The recipes for containers and VMs are in test_profiles.py and test_kvm.py."""

import json
import random
import shutil
import sqlite3
import subprocess

from support.files import DataFile
from support.readers import cold_run, go_cold
from support.recipes import RULES, Recipe
from support.shell import sh


def runner(*command):
    return lambda: subprocess.run(command, stdout=subprocess.DEVNULL, check=True)


def test_the_recipe_for_a_desktop(lab, volume, clump):
    program = shutil.copy("/usr/bin/busybox", volume / "md5sum")
    (volume / "Private").mkdir()
    files = [DataFile.create(volume / folder / str(number), 1)
             for folder in (".", "Private") for number in range(30)]
    names = {"/home/me": volume.path, "firefox": "md5sum"}
    recipe = lab.enter_context(Recipe("A desktop", names))
    sh("clumpctl", "apply")
    for _ in range(2):
        cold_run(volume.disk, runner(program, *(file.path for file in files)))
    assert " saved" in recipe.follow()
    models = map(json.loads, sh("clumpctl", "inspect", "--files", "--json").splitlines())
    [launch] = [launch for model in models for launch in model["launches"] if launch["pinned"]]
    paths = {entry["path"] for entry in launch["paths"]}
    assert [str(file.path) in paths for file in files] == [True] * 30 + [False] * 30


def test_the_recipe_for_a_database(lab, volume, clump):
    program = shutil.copy("/usr/bin/sqlite3", volume.path)
    database = sqlite3.connect(volume / "db")
    database.executescript("""CREATE TABLE t (text); WITH RECURSIVE n(i) AS (SELECT 1 UNION ALL
        SELECT i + 1 FROM n WHERE i < 4000) INSERT INTO t SELECT zeroblob(3000) FROM n""")
    database.close()
    serve = runner(program, volume / "db", *(f"SELECT hex(text) FROM t WHERE rowid = {row}"
                                             for row in random.Random(0).sample(range(4000), 100)))
    names = {"sdb1": volume.disk.name, "postgres": "sqlite3"}
    recipe = lab.enter_context(Recipe("A database", names))
    sh("clumpctl", "apply")
    for _ in range(2):
        cold_run(volume.disk, serve)
    assert "dry run:" in recipe.follow(0)
    assert clump.device(volume.disk.name).stat("prefetched") == 0

    RULES.write_text(RULES.read_text().replace("true", "false"))
    go_cold(volume.disk)
    recipe.follow(1)
    before = volume.disk.counters()
    serve()
    assert (volume.disk.counters() - before).requests < 10
