"""CASE, which chooses among the cases of `limits` and `uptime`."""

import os


def patterns() -> list[str]:
    return [pattern for pattern in os.environ.get("CASE", "").split(",") if pattern]


def is_chosen(name: str) -> bool:
    return not patterns() or any(pattern in name for pattern in patterns())
