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


@pytest.mark.realtime
@pytest.mark.slow
def test_the_tutorial(tmp_path):
    for line in "".join(blocks("guides/tutorial.md", "sh")).splitlines():
        result = coopreg(*shlex.split(line)[1:], cwd=tmp_path)
        assert result.returncode == 0, f"{line}: {result.stderr}"
    for run in ("first", "bad-links", "live"):
        followers = open_recording(tmp_path / "lab" / run).summary()["followers"].values()
        assert [follower["state"] for follower in followers] == ["regulating"] * 4
        assert max(follower["error_max"] for follower in followers) < 0.02  # the file's own tolerance
        assert (tmp_path / "lab" / run / "report.html").exists()
    assert (tmp_path / "lab" / "csv" / "r1.csv").exists()


def test_the_readme_shows_the_formation_example():
    (shown,) = blocks("../README.md", "toml")
    assert shown in (ROOT / "examples" / "formation" / "fleet.toml").read_text()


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


def test_every_link_between_pages_leads_somewhere():
    for page in [ROOT / "README.md", *(ROOT / "docs").rglob("*.md")]:
        for target, anchor in re.findall(r"\]\((?!http)([^)#\s]*)(?:#([^)]+))?\)", page.read_text()):
            path = page.parent / target if target else page
            assert path.exists(), f"{page.name} links to {target}"
            if anchor:
                headings = re.findall(r"^#+ (.*)", path.read_text(), re.MULTILINE)
                slugs = [re.sub(r"[^\w\- ]", "", heading).lower().replace(" ", "-") for heading in headings]
                assert anchor in slugs, f"{page.name} links to {target}#{anchor}"
