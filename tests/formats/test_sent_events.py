"""Two gotos, a formation and a worse link, as each format of events.json stored them. Never regenerate them."""

import shutil
from pathlib import Path

import pytest

from coopreg.deploy.fleet.event_book import EventBook
from coopreg.deploy.fleet.orders import dispatch


@pytest.mark.parametrize("stored", ["3/sent", "4/sent"])
def test_the_next_send_goes_on_from_them(stored, tmp_path):
    folder = shutil.copytree(Path(__file__).parent / stored, tmp_path / "run")
    with EventBook(folder).opened() as (fleet, sent):
        assert [event.degrade.delay for event in sent.events] == [0.1]
        table = {"goto": {"to": [0], "over": 5}, "formation": {"offsets": {"b": [1]}, "over": 5}}
        orders = dispatch(fleet, sent, table, 20.0).orders
    starts = {name: next(move for move in orders[name].moves if move.at > 20).v for name in ("leader", "b")}
    assert (starts["leader"][1], starts["b"][0]) == pytest.approx((2, 3))
