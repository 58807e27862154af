"""Hold many random models, across all features, against the independent chain."""

import traceback
from collections import Counter

from tests.support.across_features import PAIRINGS, errors_allowed, try_random_model

# The chance that noise alone fails any check of a whole run.
FALSE_ALARMS = 0.001


def judge_features(seed, count):
    """Print each failure and a summary. Return the number of failures."""
    tried, crashes = [], 0
    for index in range(count):
        entry, kind = PAIRINGS[index % len(PAIRINGS)]
        arguments = (entry, kind, (seed, index))
        try:
            tried.append((arguments, *try_random_model(*arguments)))
        except Exception:
            crashes += 1
            print(f"  try_random_model{arguments} raised:\n{traceback.format_exc(-2)}", flush=True)

    errors = errors_allowed([check for *_, checks in tried for check in checks], FALSE_ALARMS)
    made, failed = Counter(), Counter()
    for arguments, model, checks in tried:
        entry = arguments[0]
        failures = [check for check in checks if not check.holds(errors)]
        made.update((entry, check.name) for check in checks)
        failed.update((entry, check.name) for check in failures)
        if failures:
            print(f"  try_random_model{arguments} failed:", model, *failures, sep="\n    ")
    for (entry, name), total in sorted(made.items()):
        print(f"  {entry}, {name}: {failed[entry, name]} of {total} wrong")
    print(
        f"  {count} models, of which {crashes} raised an error; {failed.total()} of "
        f"{made.total()} checks failed, at {errors:.1f} standard errors"
    )
    return crashes + failed.total()
