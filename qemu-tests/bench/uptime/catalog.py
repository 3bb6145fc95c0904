"""All cases. As a program, it prints the guests that the chosen ones need."""

from bench.choice import is_chosen
from bench.uptime import (deploys, never_forgets, never_slower, new_order, postgres, right_run,
                          scale, starts, strides, walks, week)
from bench.uptime.case import Case, Group

GROUPS = [*never_slower.GROUPS, *right_run.GROUPS, *never_forgets.GROUPS, *scale.GROUPS,
          *week.GROUPS, *deploys.GROUPS, *walks.GROUPS, *starts.GROUPS, *strides.GROUPS,
          *new_order.GROUPS, *postgres.GROUPS]
NAMES = [case.name for group in GROUPS for case in group.cases]


def chosen_cases() -> list[tuple[Group, Case]]:
    return [(group, case) for group in GROUPS for case in group.cases if is_chosen(case.name)]


if __name__ == "__main__":
    print(*dict.fromkeys(case.guest for _, case in chosen_cases()))
