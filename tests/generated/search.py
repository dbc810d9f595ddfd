"""`python -m generated FIRST STOP [STEP]` judges the models with those numbers. One number prints its model."""

import sys
import time
from collections import Counter
from itertools import combinations

from generated.checks import findings
from generated.models import FEATURES, model_of


def search(seeds):
    pairs, kinds, began = Counter(), Counter(), time.process_time()
    for seed in seeds:
        model = model_of(seed)
        pairs.update(combinations(sorted(model.features), 2))
        for finding in findings(model):
            kinds[finding.kind] += 1
            print(seed, *finding, sep=" | ", flush=True)
        print(f"{seed} done at {time.process_time() - began:.0f} s", file=sys.stderr, flush=True)
    counts = sorted((pairs[pair], *pair) for pair in combinations(sorted(FEATURES), 2))
    print(f"{len(seeds)} models in {time.process_time() - began:.0f} s. Findings: {dict(kinds) or 'none'}.")
    print("Models with each pair of features:", ", ".join(f"{a}+{b} {count}" for count, a, b in counts))
    return bool(kinds)


if len(sys.argv) == 2:
    print(model_of(int(sys.argv[1])))
else:
    sys.exit(search(range(*map(int, sys.argv[1:]))))
