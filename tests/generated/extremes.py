"""Parts that are easy to pass over: a rate that ends at 0 but for rounding, and a pulse that is narrow and tall."""

from generated.draft import Signal


def add_capacity(d):
    """A count that fills its places. When it is full, rounding has put its rate just above 0 or just below."""
    full = d.add("counts", "F", lambda v: v.rng.choice([0, 2, 3]) * v.crowd)
    sizes = ["0.3 / 0.1", "0.6 / 0.1", "0.7 / 0.1", "(0.1 + 0.2) / 0.1"]
    places = d.parameter("K", lambda v: f"{v.rng.choice(sizes)} * crowd")
    room = d.one(f"({places} - {full})", f"4 * crowd * (1 - {full} / {places})", f"(0.3 * crowd - 0.1 * {full}) * 10")
    factor = d.signal(d.signals, singular=False).text if d.chance(0.5) else "1"
    change = d.one({"effect": f"{full} += 1"}, {"reaction": f"0 -> {full}"})
    d.add("events", "e", {"rate": f"{d.speed(0.5, 2.5)} * {room} * {factor}", **change})
    if d.chance(0.5):
        d.add("events", "e", {"reaction": f"{full} -> 0", "constant": d.speed(0.1, 0.7)})
    d.features.add("capacities")


def _pulse(d, clock):
    """A function of the clock with an integral of about 1, which is 0, or nearly, for all but a moment."""
    at, width = d.number(0.3, 1.9), d.number(0.002, 0.03)

    def spike():
        shape = {"kind": "linear", "breaks": [at, f"{at} + {width}", f"{at} + 2 * {width}"], "values": [0, 1, 0]}
        return f"{d.parameter('f', shape)}({clock})"

    shapes = [
        lambda: f"({at} < {clock} < {at} + {width})",
        lambda: f"exp(-(({clock} - {at}) / {width})^2)",
        lambda: f"max(1 - abs({clock} - {at}) / {width}, 0)",
        lambda: f"({clock} % {at} > {at} - {width})",
        spike,
    ]
    return f"{d.one(*shapes)()} / {width}"


def add_pulse(d):
    """It feeds a variable or a count. Its clock is the time, or a variable with a formula, or one that is solved."""
    clock = d.time
    if d.chance(0.4):
        clock = d.add("variables", "v", keeper := {})
        keeper["flow"] = d.one("1", f"1 + 0.1 * sin({clock})")
    if d.chance(0.6):
        dose = d.add("variables", "v", variable := {})
        variable["flow"] = _pulse(d, clock) + d.one("", f" - {d.number(0.3, 2)} * {dose}")
        d.signals.append(Signal(d.saturated(dose), "flows", steady=True))
    else:
        dose = d.add("counts", "N", 0)
        d.add("events", "e", {"rate": f"{d.speed(0.5, 3)} * {_pulse(d, clock)}", "effect": f"{dose} += 1"})
        d.signals.append(Signal(d.saturated(dose)))
    d.known_means.append(dose)
    d.features.update(["pulses", *["time"] * (clock == d.time)])
