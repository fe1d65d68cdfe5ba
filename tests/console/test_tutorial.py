"""The commands and code in the docs, run as they stand."""

import re
import shlex
import subprocess
import sys

import pytest

from coopreg.deploy import load_fleet, open_recording
from support import ROOT, coopreg


def blocks(page, language):
    return re.findall(rf"```{language}\n(.*?)```", (ROOT / "docs" / page).read_text(), re.DOTALL)


def run_commands(script, folder):
    for line in script.splitlines():
        result = coopreg(*shlex.split(line)[1:], cwd=folder)
        assert result.returncode == 0, f"{line}: {result.stderr}"
    return result.stdout


@pytest.mark.realtime
@pytest.mark.slow
def test_the_tutorial(tmp_path):
    run_commands("".join(blocks("guides/tutorial.md", "sh")), tmp_path)
    for run in ("first", "bad-links", "live"):
        followers = open_recording(tmp_path / "lab" / run).summary()["followers"].values()
        assert [follower["state"] for follower in followers] == ["regulating"] * 4
        assert max(follower["error_max"] for follower in followers) < 0.06  # the file's own tolerance
        assert (tmp_path / "lab" / run / "report.html").exists()
    assert (tmp_path / "lab" / "csv" / "r1.csv").exists()


def test_the_readme_shows_the_formation_example():
    (shown,) = blocks("../README.md", "toml")
    assert shown in (ROOT / "examples" / "formation" / "fleet.toml").read_text()


def test_the_fleet_of_the_vehicles_guide_meets_its_tolerance(tmp_path):
    page = "guides/vehicles.md"
    (tmp_path / "car.toml").write_text(blocks(page, "toml")[-1])
    run_commands(blocks(page, "sh")[-1], tmp_path)
    assert open_recording(tmp_path / "car").summary()["followers"]["car"]["within_path_tolerance"]


def test_the_starter_and_the_python_page(tmp_path):
    assert coopreg("init", tmp_path / "lab").returncode == 0
    (example,) = blocks("reference/python.md", "python")
    printed = subprocess.run(
        [sys.executable, "-c", example], cwd=tmp_path / "lab", capture_output=True, text=True
    )
    assert float(printed.stdout.split()[0]) < 0.01


def test_the_examples_of_the_fleet_file_page_add_up_to_a_fleet(tmp_path):
    text = "\n".join(blocks("reference/fleet-file.md", "toml")).replace("followers = 2", "followers = 32")
    (tmp_path / "fleet.toml").write_text(text)
    fleet = load_fleet(tmp_path / "fleet.toml")
    assert (len(fleet.followers), len(fleet.events)) == (32, 2)


def test_the_class_of_the_controllers_guide_meets_its_tolerance_and_replays(tmp_path):
    page = "guides/controllers.md"
    (tmp_path / "mine.py").write_text(blocks(page, "python")[0])
    (tmp_path / "mine.toml").write_text(blocks(page, "toml")[-1])
    assert run_commands(blocks(page, "sh")[-1], tmp_path).endswith("ticks replay exactly\n")
    assert open_recording(tmp_path / "mine").summary()["followers"]["motor"]["within_tolerance"]


def prose(page):
    """Without its fenced code, where `# comment` is no heading and `a[0](b)` no link."""
    return re.sub(r"^```.*?^```", "", page.read_text(), flags=re.DOTALL | re.MULTILINE)


def test_every_link_between_pages_leads_somewhere():
    broken = []
    for page in [ROOT / "README.md", *(ROOT / "docs").rglob("*.md")]:
        for target, anchor in re.findall(r"\]\((?!http)([^)#\s]*)(?:#([^)]+))?\)", prose(page)):
            path = page.parent / target if target else page
            if not path.exists() or (anchor and anchor not in anchors(path)):
                broken.append(f"{page.relative_to(ROOT)} links to {target}#{anchor}")
    assert broken == []


def anchors(page):
    headings = re.findall(r"^#+ (.*)", prose(page), re.MULTILINE)
    return [re.sub(r"[^\w\- ]", "", heading).lower().replace(" ", "-") for heading in headings]
