"""Simulates examples/formation, and draws the README's picture from its logs.

python examples/formation_picture.py [--out docs/formation.png] [--run DIR]

It needs matplotlib, which the extra "examples" brings. With --run it draws an earlier run of that fleet.
"""

import argparse
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

from coopreg.deploy import load_fleet, open_recording, simulate_fleet

HERE = Path(__file__).resolve().parent
COLOURS = ["#0072b2", "#d55e00", "#009e73", "#cc79a7"]
SNAPSHOTS = [20, 33, 46, 69]  # seconds


def draw(run) -> Figure:
    figure = Figure(figsize=(9, 3.5), dpi=110, layout="constrained")
    above, errors = figure.subplots(1, 2, width_ratios=(1, 1.15))
    places, learned = [], 0.0
    for name, colour in zip(run.manifest.followers, COLOURS, strict=True):
        record = run.follower(name)
        t, y = record.t, record.log.ticks["y"]
        above.plot(*y.T, color=colour, linewidth=1.1, label=name)
        places.append(y[np.searchsorted(t, SNAPSHOTS)])
        above.plot(*places[-1].T, "o", color=colour, markersize=6, zorder=3)
        errors.plot(t, 100 * np.linalg.norm(record.e, axis=1), color=colour, linewidth=1.1)
        regulating = record.log.ticks["state"] == record.log.header["states"].index("regulating")
        learned = max(learned, t[regulating][0])
    for seconds, shape in zip(SNAPSHOTS, np.swapaxes(places, 0, 1), strict=True):
        above.fill(*shape.T, facecolor="#8a929c30", edgecolor="#8a929c", linewidth=0.8)
        above.annotate(f"{seconds} s", shape.mean(axis=0), ha="center", va="bottom")
    above.set(title="From above", xlabel="m", ylabel="m", aspect="equal")
    errors.set(title="Distance from its place (cm)", xlabel="time (s)", xlim=(0, run.end))
    errors.axvspan(0, learned, color="#f2c45a", alpha=0.22, linewidth=0)
    errors.text(learned / 2, 0.02, "learning", ha="center", transform=errors.get_xaxis_transform())
    errors.legend(*above.get_legend_handles_labels(), frameon=False, ncols=4)
    for axes in (above, errors):
        axes.spines[["top", "right"]].set_visible(False)
    return figure


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--out", type=Path, default=HERE.parent / "docs" / "formation.png")
    parser.add_argument("--run", type=Path, metavar="DIR")
    options = parser.parse_args()
    fleet = load_fleet(HERE / "formation" / "fleet.toml")
    run = open_recording(options.run) if options.run else simulate_fleet(fleet, keep=False)
    draw(run).savefig(options.out, pil_kwargs={"optimize": True})


if __name__ == "__main__":
    main()
