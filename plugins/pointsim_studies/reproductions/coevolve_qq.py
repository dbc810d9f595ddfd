"""A Hawkes process of ten nodes, validated node by node on five samplers (Zagatti and others 2023, Figure 1)."""

from pathlib import Path

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.colors import to_hex
from matplotlib.figure import Figure
from scipy import stats

from pointsim import Process, load, simulate, validate, validate_events
from pointsim.plotting import qq
from pointsim.sdk.linear import exponential_hawkes

SAMPLERS = ("coevolve", "ogata", "chv", "inverse", "cluster")
RUNS, UNTIL = 250, 200
_SHOWN_NODES, _SHOWN_TIME = 3, 20


def process() -> Process:
    return (
        load("hawkes_graph").with_parameters({"V": 10, "baseline": 0.5, "alpha": 0.1, "beta": 2.0}).replace(until=UNTIL)
    )


def _one_run(model: Process, seed: int, counts: Axes, rates: Axes, network: Axes) -> None:
    """The best-connected nodes' counts and intensities, and their place in the graph."""
    graph, times = exponential_hawkes(model).adjacency > 0, np.linspace(0, _SHOWN_TIME, 2001)
    shown = np.argsort(-graph.sum(axis=1), kind="stable")[:_SHOWN_NODES]
    result = simulate(model, sampler=SAMPLERS[0], until=_SHOWN_TIME, save_at=times, log_events=True, seed=seed)
    intensity = validate_events(result.process, result).intensity(times, members=True)
    colours = ["0.85"] * graph.shape[0]
    for node in shown:
        line = counts.step(times, result.states[f"N[{node}]"], where="post", label=f"node {node}")[0]
        rates.plot(times, intensity[f"spike[{node}]"], linewidth=1)
        colours[node] = to_hex(line.get_color())
    counts.set(title="One run", xlabel="time", ylabel="events")
    counts.legend(frameon=False)
    rates.set(title="Its intensities", xlabel="time", ylabel="intensity")
    places = np.exp(2j * np.pi * np.arange(len(colours)) / len(colours))
    ends = places[np.array(graph.nonzero())]
    network.plot(ends.real, ends.imag, color="0.6", linewidth=1, zorder=0)
    network.scatter(places.real, places.imag, 350, colours)
    for node, place in enumerate(places):
        network.text(place.real, place.imag, str(node), ha="center", va="center")
    network.set(title="The graph", aspect="equal", xlim=(-1.2, 1.2), ylim=(-1.2, 1.2))
    network.set_axis_off()


def run(out: Path, *, seed: int = 1, quick: bool = False) -> dict[str, pd.DataFrame]:
    model, (runs, bias) = process(), (5, 0.15) if quick else (RUNS, 0.02)
    reports = {
        name: validate(model, sampler=name, runs=runs, until=UNTIL, bias=bias, seed=seed, progress=False)
        for name in (SAMPLERS[:1] if quick else SAMPLERS)
    }
    figure = Figure((13, 6.6), layout="constrained")
    panels = list(figure.subplots(2, 4).ravel())
    _one_run(model, seed, *panels[:3])
    for ax, (name, report) in zip(panels[3:], reports.items(), strict=False):
        qq(report.member_gaps, ax=ax).set_title(f"{name}: {report.verdict}")
        ax.get_legend().remove()
    for ax in panels[3 + len(reports) :]:
        ax.set_axis_off()
    figure.savefig(out / "coevolve_qq.png", dpi=80)
    verdicts = {
        name: {
            "verdict": report.verdict,
            "runs": report.runs,
            "events": report.events,
            "detectable bias": report.detectable_bias,
        }
        for name, report in reports.items()
    }
    by_node = {
        name: {label: stats.kstest(gaps, "expon").pvalue for label, gaps in report.member_gaps.items()}
        for name, report in reports.items()
    }
    return {
        "Verdicts": pd.DataFrame.from_dict(verdicts, orient="index").rename_axis("sampler"),
        "The p-value of each node's rescaled gaps": pd.DataFrame(by_node).rename_axis("node"),
    }
