"""The SQLite workload's database and queries. As a program, it writes the database."""

import random
import sqlite3
import sys

ROWS = 160_000
ROW_BYTES = 400
LOOKUPS = 1_500


def write_database(path: str) -> None:
    noise = random.Random(0)
    database = sqlite3.connect(path)
    database.execute("CREATE TABLE records (id INTEGER PRIMARY KEY, body BLOB)")
    rows = ((key, noise.randbytes(ROW_BYTES)) for key in range(ROWS))
    database.executemany("INSERT INTO records VALUES (?, ?)", rows)
    database.commit()
    database.close()


def queries(run: int = 0, new_share: float = 0.0) -> str:
    """The same scattered lookups each time, but for a share that `run` replaces at random."""
    keys = random.Random(1).sample(range(ROWS), LOOKUPS)
    change = random.Random(100 + run)
    for place in change.sample(range(LOOKUPS), round(LOOKUPS * new_share)):
        keys[place] = change.randrange(ROWS)
    return "".join(f"SELECT hex(substr(body, 1, 8)) FROM records WHERE id = {key};\n"
                   for key in keys)


if __name__ == "__main__":
    write_database(sys.argv[1])
