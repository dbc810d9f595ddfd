"""Counts, arrays, curves, flows and memories, each with the signals, actions and conditions that it offers."""

from generated.draft import Action, Condition, Signal


def add_count(d):
    x = d.add("counts", "X", lambda v: v.rng.choice([0, 0, 1, 3, 6]) * v.crowd)
    room = d.parameter("K", lambda v: v.rng.choice(["0.7 / 0.1", "0.3 / 0.1", 4]))
    level = d.parameter("L", lambda v: v.rng.randint(2, 7) * v.crowd)
    awkward = [
        Signal(f"(min(1 / {x}, 3) if {x} > 0 else 0.5)", "guards"),  # capped for real amounts, which pass below 1
        Signal(f"({x} > 0 and log({x}) < 1)", "guards"),
        Signal(f"({x} == 0 or 1 / {x} < 0.4)", "guards"),
        Signal(f"(2 / (1 + 2 / {x}))", "singular"),
        Signal(f"(sqrt({x} - 2) > 1)", "guards"),
        Signal(f"({x} % 3)", "ties"),
        Signal(f"min({x} // 2, 3)", "ties"),
        Signal(f"(1 <= {x} < {room})", "ties"),
    ]
    d.signals += [Signal(d.saturated(x)), *d.some(awkward, 2)]
    steps = [f"{x} += 1", f"{x} += poisson(1.5)", f"{x} = binomial({x}, 0.7)", f"{x} -= min({x}, 1)"]
    steps += [f"if {x} > 1:\n  {x} -= 2\nelse:\n  {x} += bernoulli(0.5)", f"{x} = {x} // 2 + 1"]
    d.actions += [Action(text, x) for text in (steps[0], d.one(*steps))]
    d.conditions += [
        Condition(f"{x} >= {level}", x, d.one(f"{x} = 0", f"{x} = {x} // 3", "")),
        Condition(f"{x} == 0", x),
    ]


def _network(v):
    edges = [[i, j] for i in range(v.n) for j in range(v.n) if i != j and v.rng.random() < 0.6]
    return v.rng.choice(
        [{"kind": "lattice", "size": v.n, "weights": 0.5}]
        + [{"kind": "graph", "edges": edges, "size": v.n, "directed": True, "weights": 0.4}] * bool(edges)
    )


def add_arrays(d):
    """The array of counts A, the weights w and the graph G, all of length n."""
    d.definition.setdefault("counts", {})["A"] = {"size": "n", "initial": d.one("2", "i", "3 * (i == 0)")}
    weights = {"n": lambda v: v.n, "w": lambda v: [v.between(0.2, 1.5) for _ in range(v.n)], "G": _network}
    d.definition["parameters"] |= weights
    whole = [
        Signal(d.saturated("sum(A[m] for m in range(n))"), "arrays"),
        Signal(d.saturated("A[n - 1]"), "arrays"),
        Signal(d.saturated("sum(A)"), "arrays"),
        Signal("(sum(w[m] for m in range(n)) / n)", "arrays", steady=True, reads_all="w"),
        Signal("(w[A[0]] if A[0] < n else 0.5)", "arrays guards"),
        Signal("w[min(A[0], n - 1)]", "arrays"),
        Signal("min(sum(1 / A[m] for m in range(n) if A[m] > 0), 3)", "arrays guards"),
        Signal("min(sum(q * A[m] for m, q in neighbors(G, 0)), 3)", "arrays"),
    ]
    d.signals += d.some(whole, 2)
    members = [
        Signal(d.saturated("A[(i + 1) % n]")),
        Signal("(min(A[i - 1], 3) if i > 0 else 1)", "guards"),
        Signal("(i + 1 < n and A[i + 1] < 3)", "guards"),
        Signal(d.saturated("sum(A[m] for m in neighbors(G, i))")),
        Signal("min(sum(w[m] for m in range(i)), 3)"),
    ]
    d.by_member += [Signal("w[i]", reads_all="w"), *d.some(members, 2)]
    steps = ["A[integer(0, n - 1)] += 1", "for m in range(n):\n  A[m] = min(A[m], 2)", "A[A[0] % n] += 1"]
    d.actions.append(Action(d.one(*steps), "A"))


def curve(v):
    """Any curve from 0 to 3 over the span of a run."""
    breaks = v.instants(4)
    heights = [v.rng.choice([0, v.between(0, 3), v.between(0, 3)]) for _ in range(len(breaks) + 1)]
    at = v.between(0.1, v.span - 0.2)
    fading = {"kind": "gompertz", "alpha": v.between(0.5, 3), "beta": -v.between(0.1, 2)}
    return v.rng.choice(
        [
            {"kind": "step", "breaks": breaks, "values": heights},
            {"kind": "linear", "breaks": [-1, *breaks], "values": heights},
            {"kind": "linear", "breaks": [0, at, at + 0.05, at + 0.1, 5], "values": [0, at / 5, 3, at / 5, 1]},
            {"kind": "piecewise", "breaks": [v.instant(1)], "pieces": [heights[0], fading]},
            fading,
        ]
    )


def steep_hazard(d):
    return d.parameter("f", lambda v: {"kind": "weibull", "shape": v.rng.choice([0.5, 0.7, 0.9, 1]), "scale": 1})


def table(v):
    values = [[v.between(0, 3) for _ in range(3)] for _ in range(2)]
    return {"kind": "table", "rows": [0, v.instant(1)], "columns": [0, 1, 2], "values": values}


def add_curves(d):
    counts = [name for name in d.definition.get("counts", {}) if name.startswith("X")]
    if counts:
        d.signals.append(Signal(f"{d.parameter('f', curve)}({counts[0]})", "curves"))
    if "time" in d.wanted:
        d.signals.append(Signal(f"{d.parameter('f', curve)}({d.time})", "curves time", steady=True, jumps=True))
        if counts and d.chance(0.4):
            d.signals.append(Signal(f"{d.parameter('f', table)}({d.time}, {counts[0]})", "curves time", jumps=True))


def add_time(d):
    t, c = d.time, d.instant()

    def timed(text, features="", **flags):
        return Signal(text, f"time {features}", steady=True, **flags)

    def daily():
        name = d.parameter("d", lambda v: [v.between(0, 3) for _ in range(v.days)])
        return timed(f"{name}[floor({t})]", "arrays", jumps=True, reads_all=name)

    def renewal():
        last = d.add("variables", "last", 0)
        d.actions.append(Action(f"{last} = {t}", last))
        return Signal(f"{steep_hazard(d)}({t} - {last})", "time singular curves", singular=True, jumps=True)

    makers = [
        lambda: timed(f"(1 + sin({d.number(1, 9)} * {t}))"),
        lambda: timed(f"abs(cos({d.number(1, 5)} * {t}))"),
        lambda: timed(f"(3 * exp(-(({t} - {c}) / {d.number(0.02, 0.3)})^2))"),
        lambda: timed(f"(3 * ({c} < {t} <= {c} + {d.number(0.02, 0.6)}))", "ties", jumps=True),
        lambda: timed(f"(2 * ({t} % {d.one(0.5, 0.75, 0.3)}))", "ties", jumps=True),
        lambda: timed(f"(floor(2 * {t}) % 2)", "ties", jumps=True),
        lambda: timed(f"(sqrt({t} - {c}) if {t} > {c} else 0)", "guards"),
        lambda: timed(f"min(-log({t} / 5), 3)", "singular"),
        lambda: timed(f"(1 + sin(4 * ({t} - {c})) / (4 * ({t} - {c})))", "singular", jumps=True),
        lambda: timed(f"(0.5 * abs({t} - {c})^-0.3)", "singular", singular=True, jumps=True),
        lambda: timed(f"{steep_hazard(d)}({t})", "singular curves", singular=True, jumps=True),
        daily,
        daily,
        renewal,
    ]
    d.signals += [make() for make in d.some(makers, 2)]
    d.conditions += [
        Condition(f"{t} {d.one('>=', '>')} {d.number(0.1, 2)}", steady=True, features="time"),
        Condition(f"{t} >= {c}", steady=True, features="time ties"),
        Condition(f"sin({d.number(2, 9)} * {t}) > {d.number(0.2, 0.999)}", steady=True, features="time"),
    ]
    if "when" in d.wanted and d.chance(0.5):
        due, fixed = d.add("variables", "due", lambda v: v.instant()), d.chance(0.4)
        wait = d.instant(1) if fixed else d.one("gamma(0.3, 2)", "exponential(0.5)")
        d.conditions += 3 * [Condition(f"{t} >= {due}", due, f"{due} += {wait}", fixed, "time ties")]


def add_flow(d):
    """A variable that stays at 0 or above. It reads only what was made before it, so that no switch can chatter."""
    steady, variable = d.chance(0.5), {"initial": lambda v: v.rng.choice([0, 1, v.between(0, 2)])}
    x, k = d.add("variables", "v", variable), d.number(0.3, 2)

    def drive():
        return d.signal(d.signals, singular=False, **{"steady": True} if steady else {}).text

    def twins():
        a, b = (d.add("variables", "u", {"initial": 1}) for _ in range(2))
        for name in (a, b):
            d.definition["variables"][name]["flow"] = f"-{k} * {name}"
        d.features.add("ties")
        return f"(1 if {a} > {b} else 2) - {x}"

    closed = [lambda: f"-{k} * {x}", lambda: f"1 - {k} * {x}", lambda: k, lambda: "1"]
    solved = [
        lambda: f"{drive()} - {k} * {x}",
        lambda: f"{k} * {drive()}",
        lambda: f"{drive()} + 0.1 - {x}^2",
        lambda: f"300 * ({drive()} + 0.1 - {x})",
        lambda: f"{k} * (0.1 + {x}) * (2 - {x})",
        lambda: f"-40 * {x} / (1 + {x})",
        twins,
    ]
    variable["flow"] = d.one(*(solved if d.chance(0.5) else closed))()
    low = d.number(0.3, 1.7)
    awkward = [
        Signal(f"(2 * ({x} > {low}))", "flows", steady, jumps=True),
        Signal(f"(3 * ({low} < {x} < {low} + 0.1))", "flows", steady, jumps=True),
        Signal(f"(2 / (1 + 1 / abs({x})))", "flows singular", steady),
        Signal(f"min({x}^1.5, 3)", "flows guards", steady),
        Signal(f"(min(log({x}), 3) if {x} > 1 else 0)", "flows guards", steady),
    ]
    d.signals += [Signal(d.saturated(x), "flows", steady), d.one(*awkward)]
    kicks = [f"{x} += {d.number(0.2, 1)}", f"{x} *= 0.5", f"{x} = 0"] + [f"{x} += exponential(0.5)"] * (not steady)
    d.actions.append(Action(d.one(*kicks), x, steady))
    d.conditions += [Condition(f"{x} >= {low}", x, d.one(f"{x} = 0", f"{x} *= 0.25", ""), steady)]
    d.conditions += [Condition(f"{x} < {low}", x, d.one(f"{x} += 2", ""), steady)]
    d.known_means += [x] * steady


def add_array_of_flows(d):
    flow = d.one("-w[i] * W[i]", "w[i] - W[i]", "W[(i + 1) % n] - 2 * W[i] + min(A[i], 2)")
    d.definition.setdefault("variables", {})["W"] = {"size": "n", "initial": "0.5 + i / 3", "flow": flow}
    d.by_member.append(Signal(d.saturated("W[i]"), "flows"))
    d.signals.append(Signal(d.saturated("sum(W[m] for m in range(n))"), "flows arrays"))
    d.actions.append(Action("W[n - 1] += 0.5", "W"))


def kernel(d):
    """Its text, with an integral of about 1 at most, and whether it jumps."""
    r, reach = d.number(1, 6), d.parameter("c", lambda v: v.rng.choice([0.25, 0.5, 1]))
    return d.one(
        (f"{r} * exp(-{r} * lag)", False),
        (f"2 * exp(-3 * lag) + 0.3 * exp(-{r} * lag)", False),
        (f"{r}^2 * lag * exp(-{r} * lag)", False),
        ("1 / (1 + lag)^2", False),
        (f"max(1 - lag / {reach}, 0)", False),
        (f"(lag <= {reach})", True),
        (f"2 * ({reach} < lag < {reach} + 0.3)", True),
    )


def add_memory(d, source):
    event = d.definition["events"][source]
    steady, (text, jumps) = source in d.steady_events, kernel(d)
    singular = "at" in event and "for" not in event and d.chance(0.25)
    memory = {"source": source, "kernel": "0.3 * lag^-0.4" if singular else text}
    if d.mark(event) and d.chance(0.7):
        memory["scale"], steady = "min(z, 2)", False
    elif d.mark(event) and not singular:
        memory["kernel"], steady = d.one(f"min(z, 2) * ({text})", "exp(-(1 + z) * lag)"), False
    if "exp(" in memory["kernel"] and d.chance(0.2):
        memory["recursive"] = False
    if "for" in event and d.chance(0.5):
        memory["weights"] = "G"
    h = d.add("memories", "h", memory)
    if singular:
        d.signals.append(Signal(h, "memories singular", steady, jumps=True, singular=True))
    elif "for" in event:
        d.by_member.append(Signal(d.saturated(f"{h}[i]"), "memories", jumps=True))
        d.signals.append(Signal(d.saturated(f"{h}[n - 1]"), "memories arrays", jumps=True))
    else:
        # A firing counts from the moment after it, so even a smooth kernel jumps at a scheduled instant.
        d.signals.append(Signal(d.saturated(h), "memories", steady, jumps or "rate" not in event))
        d.conditions.append(Condition(f"{h} > {d.number(0.3, 1.5)}", h, features="memories"))
    if "for" not in event and not d.mark(event) and "history" not in d.definition and d.chance(0.4):
        past = [lambda v: v.start - 1.5, lambda v: v.start - v.rng.choice([0, 0.25, 0.4])]
        d.definition["history"] = {"time": past, "event": [source] * 2}
