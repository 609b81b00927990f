"""Acquisition on one host, and the estimator and server on another: two network namespaces."""

import json
import os
import shutil
import subprocess
import sys

import pytest

from testbed.command import PAIRSCOPE, pairscope
from testbed.stack import LIGHT_LAB, Stack, assert_near_truth, wait_for

LAB, OFFICE = "10.213.0.1", "10.213.0.2"
TOKEN = "a token for the test"

ASK = """
import sys, pairscope
client = pairscope.Client(sys.argv[1], sys.argv[2])
estimate, status = client.measure(3).model_dump_json(), client.status().model_dump_json()
print('{"status": %s, "estimate": %s}' % (status, estimate))
"""

# Subscribes and asks: without CURVE, with the stage's public key but a key of its own, and with both keys.
LISTEN = """
import json, pathlib, sys, zmq
from pairscope_core.wire.keys import read_keys
keys, context, heard = read_keys(pathlib.Path("lab.keys")), zmq.Context(), {}
member = keys.connecting_public, keys.connecting_secret
pairs = {"plain": None, "stranger": zmq.curve_keypair(), "member": member}
sockets = {}
for name, pair in pairs.items():
    for kind, port in ((zmq.SUB, 18076), (zmq.REQ, 18077)):
        socket = sockets[f"{name} {port}"] = context.socket(kind)
        if pair:
            socket.curve_serverkey = keys.binding_public
            socket.curve_publickey, socket.curve_secretkey = pair
        socket.connect(f"tcp://{sys.argv[1]}:{port}")
        if kind == zmq.SUB:
            socket.subscribe(b"")
        elif socket.poll(100, zmq.POLLOUT):
            socket.send_multipart([b"runs", b'{"version": 1, "body": {}}'])
for name in reversed(sockets):
    heard[name] = bool(sockets[name].poll(20_000 if "member" in name else 700))
context.destroy(linger=0)
print(json.dumps(heard))
"""


@pytest.fixture
def hosts():
    if sys.platform != "linux" or os.geteuid() or not shutil.which("ip"):
        pytest.skip("network namespaces need root and iproute2 on Linux")
    lab, office = (f"pairscope-{name}-{os.getpid()}" for name in ("lab", "office"))

    def ip(words):
        return subprocess.run(["ip", *words.split()]).returncode

    if ip(f"netns add {lab}"):
        pytest.skip("this system makes no network namespaces")
    try:
        assert not ip(f"netns add {office}")
        assert not ip(f"link add wire netns {lab} type veth peer name wire netns {office}")
        for host, address in ((lab, LAB), (office, OFFICE)):
            for words in (f"address add {address}/30 dev wire", "link set wire up", "link set lo up"):
                assert not ip(f"-n {host} {words}")
        yield [["ip", "netns", "exec", host] for host in (lab, office)]
    finally:
        ip(f"netns delete {lab}")
        ip(f"netns delete {office}")


@pytest.mark.slow
def test_the_stages_work_across_hosts_and_a_peer_without_the_key_receives_nothing(hosts, tmp_path):
    lab, office = hosts
    assert pairscope("keys", "lab.keys", cwd=tmp_path).returncode == 0
    tables = LIGHT_LAB | {
        "device": {"speed": 5},
        "zmq": {"acquisition_host": LAB, "estimator_host": OFFICE, "keys": "lab.keys"},
        "server": {"host": OFFICE, "token": TOKEN},
    }
    unproxied = {key: value for key, value in os.environ.items() if not key.lower().endswith("_proxy")}

    def script(host, text, *arguments):
        command = [*host, sys.executable, "-c", text, *arguments]
        return subprocess.run(command, cwd=tmp_path, env=unproxied, capture_output=True, encoding="utf-8")

    with Stack(tmp_path, tables) as stack:
        stack.start("serve", program=office + PAIRSCOPE)
        stack.start("worker", program=office + PAIRSCOPE)
        stack.start("acquire", program=lab + PAIRSCOPE)
        url = f"http://{OFFICE}:{stack.port}"
        answer = json.loads(wait_for(lambda: script(lab, ASK, url, TOKEN).stdout))
        assert_near_truth(answer["estimate"], answer["status"]["truth"])
        assert "server.token" in script(lab, ASK, url, "another token").stderr
        heard = json.loads(script(office, LISTEN, LAB).stdout)
        assert {name for name, anything in heard.items() if anything} == {"member 18076", "member 18077"}
