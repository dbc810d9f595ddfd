"""Judge generated models on every sampler, or print one."""

import argparse
import faulthandler
import multiprocessing
import sys
import time
from collections import Counter
from concurrent.futures import ProcessPoolExecutor, as_completed
from itertools import combinations, groupby
from random import Random

from generated.checks import accepting, findings
from generated.models import FEATURES, PER_STRUCTURE, model_of
from pointsim._registry import registry

STUCK = 1200  # seconds, after which a model that no timeout has stopped ends the search with a traceback


def judge(seeds, brief):
    """Gives the kinds of the findings, and the number of samplers that ran, summed over the models."""
    kinds, ran = Counter(), 0
    for seed in seeds:
        faulthandler.dump_traceback_later(STUCK, exit=True)
        model = model_of(seed)
        able = accepting(model.process)
        among = [Random(model.plan).choice(able)] if brief else None
        ran += len({str(registry.choose(model.process)), *(among or able)})
        for finding in findings(model, among, brief=brief):
            kinds[finding.kind] += 1
            print(seed, *finding, sep=" | ", flush=True)
    faulthandler.cancel_dump_traceback_later()
    return kinds, ran


def print_pairs(seeds):
    pairs = Counter(pair for seed in seeds for pair in combinations(sorted(model_of(seed).features), 2))
    names = sorted(FEATURES)
    print("Models with each pair of features:")
    for row, name in enumerate(names[1:], 1):
        print(f"{name:12}", *(f"{pairs[other, name]:4}" for other in names[:row]))
    print(" " * 12, *(f"{name[:4]:>4}" for name in names[:-1]))


def search(seeds, workers, brief):
    """Models that share a structure go to one worker, which compiles it once."""
    structures = [list(each) for _, each in groupby(seeds, lambda seed: seed // PER_STRUCTURE)]
    kinds, ran, began = Counter(), 0, time.monotonic()
    with ProcessPoolExecutor(workers, multiprocessing.get_context("spawn"), faulthandler.enable) as pool:
        tasks = {pool.submit(judge, each, brief): each for each in structures}
        for task in as_completed(tasks):
            found, more = task.result()
            kinds, ran, done = kinds + found, ran + more, tasks[task]
            print(f"{done[0]} to {done[-1]} done at {time.monotonic() - began:.0f} s", file=sys.stderr, flush=True)
    if len(structures) > 1:
        print_pairs(seeds)
    print(f"{len(seeds)} models of {len(structures)} structures, in {ran} pairs with a sampler.")
    print(f"Findings: {dict(kinds) or 'none'}.")
    return bool(kinds)


def main():
    parser = argparse.ArgumentParser(prog="python -m generated", description=__doc__)
    parser.add_argument("first", type=int, help="the number of the first model; alone, it prints that model")
    parser.add_argument("stop", type=int, nargs="?", help="one past the number of the last")
    parser.add_argument("--workers", type=int, default=1, help="processes to judge in")
    parser.add_argument("--brief", action="store_true", help="only laws and paths, on auto and one other sampler")
    asked = parser.parse_args()
    if asked.stop is None:
        print(model_of(asked.first))
    else:
        sys.exit(search(range(asked.first, asked.stop), asked.workers, asked.brief))
