"""Time against bandwidth, from the grid."""

from pathlib import Path

from . import paper
from .results import Results
from .suites import grid_case, rate


def draw(grid: Results, path: Path) -> None:
    import matplotlib
    from matplotlib.figure import Figure

    figure = Figure(figsize=(9, 3.4), layout="constrained")
    panels = figure.subplots(1, len(paper.LEVEL2_SECONDS), sharey=True)
    for axes, (power, published) in zip(panels, paper.LEVEL2_SECONDS.items(), strict=True):
        cases = [grid_case(power, mbits) for mbits in paper.MBITS]
        ours = [grid.seconds(case) for case in cases]
        axes.loglog(paper.MBITS, ours, "o-", label="PSA: whole processes, CSV to share files")
        axes.loglog(
            paper.MBITS,
            published,
            "s--",
            color="grey",
            label="The paper, as published: other hardware, routing left out",
        )
        axes.set_title(f"{grid.cases[cases[0]][0]['rows'][0]:,} rows a side", fontsize=10)
        axes.set_xticks(paper.MBITS, [rate(m).replace(" ", "\n") for m in paper.MBITS], fontsize=7)
        axes.yaxis.set_major_formatter("{x:g}")
        axes.minorticks_off()
        axes.grid(alpha=0.3)
    panels[0].set_ylabel("Seconds, level 2")
    handles, labels = panels[0].get_legend_handles_labels()
    figure.legend(handles, labels, loc="outside lower center", ncols=2, frameon=False)
    # The same figures give the same file, and its text stays text.
    with matplotlib.rc_context({"svg.hashsalt": "psa", "svg.fonttype": "none"}):
        figure.savefig(path, dpi=150, metadata={"Date": None})
