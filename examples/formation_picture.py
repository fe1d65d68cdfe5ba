"""Simulates examples/formation, and draws the README's picture from its logs.

python examples/formation_picture.py [--out docs/formation.png] [--run DIR]

It needs matplotlib, which the extra "examples" brings. With --run it draws an earlier run of that fleet.
"""

import argparse
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure
from matplotlib.patches import Circle

from coopreg.deploy import load_fleet, open_recording, simulate_fleet

HERE = Path(__file__).resolve().parent
COLOURS = ["#0072b2", "#d55e00", "#009e73", "#cc79a7"]
SNAPSHOTS = [0, 11.5, 28, 60]  # seconds since the robots set out


def draw(run, fleet) -> Figure:
    figure = Figure(figsize=(9, 3.5), dpi=110, layout="constrained")
    above, errors = figure.subplots(1, 2, width_ratios=(1.15, 1))
    places, ready = [], run.summary()["ready"]
    for (name, entry), colour in zip(fleet.followers.items(), COLOURS, strict=True):
        record = run.follower(name)
        t, y = record.t, record.log.ticks["y"]
        above.plot(*smoothed(y[:, :2]).T, color=colour, linewidth=1.1, label=name)
        poses = y[np.searchsorted(t, np.add(SNAPSHOTS, ready)).clip(max=len(t) - 1)]
        places.append(poses[:, :2])
        for *place, heading in poses:
            above.add_patch(Circle(place, entry.radius, color=colour, zorder=3))
            nose = place + entry.radius * np.array([np.cos(heading), np.sin(heading)])
            above.plot(*np.transpose([place, nose]), color="white", linewidth=1.2, zorder=4)
        errors.plot(t, 100 * np.linalg.norm(smoothed(record.e), axis=1), color=colour, linewidth=1.1)
    for seconds, shape in zip(SNAPSHOTS, np.swapaxes(places, 0, 1), strict=True):
        above.fill(*shape.T, facecolor="#8a929c30", edgecolor="#8a929c", linewidth=0.8)
        lift = 8 if np.ptp(shape[:, 1]) < 0.1 else -4  # points: a line has no inside to write in
        above.annotate(
            f"{seconds + ready:.0f} s", shape.mean(axis=0), (0, lift), textcoords="offset points", ha="center"
        )
    for pillar in fleet.settings.avoid.obstacles:
        above.add_patch(Circle(pillar.centre, pillar.radius, color="#4a4f57"))
    above.set(title="From above", xlabel="m", ylabel="m", aspect="equal")
    errors.set(title="Distance from its target (cm)", xlabel="time (s)", xlim=(0, run.end), ylim=(0, None))
    errors.axvspan(0, ready, color="#f2c45a", alpha=0.22, linewidth=0)
    errors.text(ready / 2, 0.94, "learning", ha="center", transform=errors.get_xaxis_transform())
    errors.legend(*above.get_legend_handles_labels(), frameon=False, ncols=2)
    for axes in (above, errors):
        axes.spines[["top", "right"]].set_visible(False)
    return figure


def smoothed(rows, ticks=15):
    """A moving mean, without which the sensor's noise would hide the robot."""
    padded = np.pad(rows, ((ticks // 2, ticks // 2), (0, 0)), mode="edge")
    return np.lib.stride_tricks.sliding_window_view(padded, ticks, axis=0).mean(axis=2)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--out", type=Path, default=HERE.parent / "docs" / "formation.png")
    parser.add_argument("--run", type=Path, metavar="DIR")
    options = parser.parse_args()
    fleet = load_fleet(HERE / "formation" / "fleet.toml")
    run = open_recording(options.run) if options.run else simulate_fleet(fleet, keep=False)
    draw(run, fleet).savefig(options.out, pil_kwargs={"optimize": True})


if __name__ == "__main__":
    main()
