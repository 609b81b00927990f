import json
import stat
import sys
from datetime import UTC, datetime

import pytest
import zmq

from pairscope_core.errors import InputError, NotFoundError, PairscopeError, SettingsError, UnavailableError
from pairscope_core.records.queries import RunQuery, RunsQuery
from pairscope_core.records.rates import Rates
from pairscope_core.records.run import RunPage
from pairscope_core.records.status import Update
from pairscope_core.settings.service import ZmqSettings
from pairscope_core.wire.calls import Caller, answering
from pairscope_core.wire.keys import read_keys, write_keys
from pairscope_core.wire.network import Network
from pairscope_core.wire.news import Publisher, Subscriber
from pairscope_core.wire.questions import RUN, RUNS, Answerer
from testbed.stack import fixed_ports, wait_for

BODY = {"pid": 7, "dropped_messages": 0, "instance": None, "age_s": None, "estimates": {}}


@pytest.fixture
def network():
    with Network(ZmqSettings(**fixed_ports())) as made:
        yield made


def test_malformed_and_wrong_version_news_is_counted_and_dropped(network):
    publisher, news = network.bind(zmq.XPUB, "estimates"), Subscriber(network, "estimates")
    assert publisher.poll(20_000)  # the subscription has arrived
    good = json.dumps({"version": 1, "body": BODY | {"from a later release": 1}}).encode()
    bad = [
        [b""],
        [b"\xff", good],
        [b"update", b"\x80\x04junk"],
        [b"update", good, b"more"],
        [b"update", json.dumps({"version": 2, "body": BODY}).encode()],
        [b"update", json.dumps({"version": 1, "body": BODY | {"age_s": float("nan")}}).encode()],
        [b"frame", good],
    ]
    for parts in [*bad, [b"update", good]]:
        publisher.send_multipart(parts)
    assert wait_for(lambda: list(news.receive(1))) == [Update(**BODY)]
    assert network.dropped_messages == len(bad)


def test_rates_go_only_to_those_who_name_them_and_fill_no_other_queue(network):
    publisher, update = Publisher(network, "frames"), Update(**BODY)
    rates = Rates.model_construct(
        **dict.fromkeys(Rates.model_fields)
        | {"singles": {}, "duration_s": 0, "counted_s": 0, "age_s": 0, "simulated": True, "stale": False}
        | {"time": datetime.now(UTC)}
    )
    plain, both, heard = Subscriber(network, "frames"), Subscriber(network, "frames", rates=True), set()

    def all_are_connected():
        for record in (update, rates):
            publisher.send(record)
        heard.update((news, type(record)) for news in (plain, both) for record in news.receive(0.05))
        return len(heard) >= 3

    wait_for(all_are_connected)
    assert heard == {(plain, Update), (both, Update), (both, Rates)}
    for _ in range(5000):
        publisher.send(rates)
    publisher.send(last := update.model_copy(update={"pid": 8}))
    for news in (plain, both):
        wait_for(lambda news=news: last in list(news.receive(0.05)), 20)


@pytest.mark.parametrize("error", [NotFoundError, InputError, UnavailableError, ZeroDivisionError])
def test_a_refusal_reaches_the_caller_and_the_desk_goes_on(network, error):
    def refuse(query):
        raise error(f"not {query.run}")

    answerer, caller = Answerer(), Caller(network, "archive")
    answerer.on(RUN, refuse)
    answerer.on(RUNS, lambda _: RunPage(runs=[]))
    with (
        answering(network.bind(zmq.ROUTER, "archive"), network, answerer),
        network.connect(zmq.DEALER, "archive") as stranger,
    ):
        for parts in ([b"junk"], [b"", b"runs", b'{"version": 2, "body": {}}']):
            stranger.send_multipart(parts)
        wait_for(lambda: network.dropped_messages == 2)
        with pytest.raises(PairscopeError, match="not 3") as raised:
            caller.ask(RUN, RunQuery(run=3))
        assert raised.type is (PairscopeError if error is ZeroDivisionError else error)
        assert caller.ask(RUNS, RunsQuery()).runs == []


def test_a_question_to_a_stage_that_is_down_is_not_delivered_later(network):
    with pytest.raises(UnavailableError, match="acquisition stage does not answer"):
        Caller(network, "archive").ask(RUNS, RunsQuery())
    assert not network.bind(zmq.ROUTER, "archive").poll(400)


def test_keys_are_private_and_never_overwritten(tmp_path):
    path = tmp_path / "lab.keys"
    write_keys(path)
    keys = read_keys(path)
    assert sys.platform == "win32" or stat.S_IMODE(path.stat().st_mode) == 0o600
    with pytest.raises(InputError, match="exists"):
        write_keys(path)
    assert read_keys(path) == keys
    path.write_text("binding = 'short'", encoding="ascii")
    with pytest.raises(SettingsError, match="not a pairscope key file"):
        read_keys(path)
