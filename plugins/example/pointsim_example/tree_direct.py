"""The direct method on a tree of partial sums.

The leaves hold the rates and every other node the sum of its children. Node 0 is the root, and the children of node k
start at `fanout * k + 1`.
"""

from pointsim import sdk


@sdk.kernel
def add_up(work: sdk.Struct, node: int) -> None:
    """Sum the children afresh. Adding only the change would let rounding errors gather."""
    total = 0.0
    for child in range(work.fanout):
        total += work.sums[work.fanout * node + 1 + child]
    work.sums[node] = total


@sdk.kernel
def start(model: sdk.Struct, work: sdk.Struct) -> None:
    sdk.rates(model, sdk.shifted(work.sums, work.first_leaf))
    for node in range(work.first_leaf - 1, -1, -1):
        add_up(work, node)


@sdk.kernel
def step(model: sdk.Struct, work: sdk.Struct) -> None:
    if not sdk.advance(model, model.t + sdk.exponential(model.stream) / work.sums[0]):
        return
    node = 0
    while node < work.first_leaf:
        children, level = work.fanout * node + 1, sdk.uniform(model.stream) * work.sums[node]
        node = children + sdk.choose(sdk.shifted(work.sums, children), work.fanout, level)
    fired = node - work.first_leaf
    sdk.fire(model, fired)
    first, last = sdk.dependents(model, fired)
    for k in range(first, last):
        channel = sdk.dependent(model, k)
        node = work.first_leaf + channel
        work.sums[node] = sdk.rate(model, channel)
        while node > 0:
            node = (node - 1) // work.fanout
            add_up(work, node)


class TreeDirect(sdk.Sampler):
    """Choose the event by walking down the tree, and mend only the branches whose rates it changes."""

    name = "tree_direct"
    wins = "Many events with constant rates, each of which changes few others."
    citation = "Gibson and Bruck (2000), J. Phys. Chem. A 104, 1876"

    fanout: int = 4  # an option: "tree_direct:fanout=2"

    start = start
    step = step

    def check(self) -> None:
        if not 2 <= self.fanout <= 1024:
            raise sdk.InputError(f"tree_direct: fanout must be from 2 to 1024, not {self.fanout}.")

    def declines(self, process: sdk.Process) -> str | None:
        return sdk.facts(process).varying_rate

    def prepare(self, process: sdk.Process) -> sdk.Conversion:
        return sdk.as_counts(process)

    def workspace(self, plan: sdk.Plan) -> sdk.Struct:
        first_leaf, leaves = 0, 1
        while leaves < plan.channels:
            first_leaf, leaves = first_leaf + leaves, leaves * self.fanout
        return sdk.Struct(sums=sdk.zeros(first_leaf + leaves), first_leaf=first_leaf, fanout=self.fanout)
