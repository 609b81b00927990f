import random
import socket

from pairscope_core.ports import free_ports


def test_a_port_that_was_chosen_is_not_chosen_again_before_it_is_bound(monkeypatch):
    order = random.Random(1).sample(range(20_000, 32_000), 500)
    monkeypatch.setattr(random.SystemRandom, "sample", lambda *_: order)
    first, second = free_ports(5), free_ports(5)
    assert len({*first, *second}) == 10
    with socket.create_server(("127.0.0.1", first[0])) as server:
        assert server.getsockname()[1] == first[0]
