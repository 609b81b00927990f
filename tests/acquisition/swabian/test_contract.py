"""Holds what we call, and the stand-in, to the vendor's real package. No device is opened."""

import ast
import inspect
import logging
import re
from pathlib import Path

import pytest

from pairscope import acquisition
from pairscope.acquisition.swabian.events import EventType
from pairscope.acquisition.swabian.sdk import check_version
from pairscope.hardware_sim import tagger

sdk = pytest.importorskip("Swabian.TimeTagger")

# Our code's names for the SDK's objects, and the real classes that each may be.
REAL = {
    "sdk": [sdk],
    "self._sdk": [sdk],
    "tagger": [sdk.TimeTagger, sdk.TimeTaggerNetwork],
    "hardware": [sdk.TimeTagger, sdk.TimeTaggerServer],
    "client": [sdk.TimeTaggerNetwork],
    "stream": [sdk.TimeTagStream],
    "writer": [sdk.FileWriter],
    "reader": [sdk.FileReader],
    "state": [sdk.ReferenceClockState],
    "buffer": [sdk.TimeTagStreamBuffer],
}
STAND_INS = {
    tagger.StandIn: sdk,
    tagger.TimeTagger: sdk.TimeTagger,
    tagger.TimeTaggerNetwork: sdk.TimeTaggerNetwork,
    tagger.TimeTagStream: sdk.TimeTagStream,
    tagger.ReferenceClockState: sdk.ReferenceClockState,
    tagger.FileWriter: sdk.FileWriter,
    tagger.TimeTagStreamBuffer: sdk.TimeTagStreamBuffer,
}


def uses():
    """(object, attribute, number of arguments or None) for each use in the source."""
    folder = Path(acquisition.__file__).parent
    found = set()
    for file in (*folder.glob("swabian/*.py"), folder / "files/ttbin.py"):
        nodes = list(ast.walk(ast.parse(file.read_text(encoding="utf-8"))))
        calls = {node.func: node for node in nodes if isinstance(node, ast.Call)}
        for node in nodes:
            if isinstance(node, ast.Attribute) and ast.unparse(node.value) in REAL:
                assert node not in calls or not calls[node].keywords
                found.add(
                    (ast.unparse(node.value), node.attr, len(calls[node].args) if node in calls else None)
                )
    return sorted(found, key=str)


def parameters(function):
    """Their names. The vendor's overloaded functions take *args, and name them in their documentation."""
    function = function.__init__ if inspect.isclass(function) else function
    signature = [p for p in inspect.signature(function).parameters.values() if p.name != "self"]
    if any(p.kind is p.VAR_POSITIONAL for p in signature):
        return re.findall(r":param (\w+):", function.__doc__), 0
    return [p.name for p in signature], sum(p.default is p.empty for p in signature)


def test_the_search_finds_a_use_of_every_object():
    assert {name for name, _, _ in uses()} == set(REAL)


def test_no_call_in_the_vendors_spelling_escapes_the_search():
    """As it would if one of the SDK's objects were given another name."""
    files = list(Path(acquisition.__file__).parent.glob("swabian/*.py"))
    assert "backend.py" in [file.name for file in files]
    for file in files:
        for node in ast.walk(ast.parse(file.read_text(encoding="utf-8"))):
            if isinstance(node, ast.Attribute) and re.match("[a-z]+[A-Z]", node.attr):
                assert ast.unparse(node.value) in {*REAL, "logging"}, ast.unparse(node)


def test_the_vendors_version_passes_our_check(caplog):
    assert re.match(r"\d+\.\d+", sdk.getVersion())
    check_version(sdk, sets_levels=True)
    assert not caplog.records


@pytest.mark.parametrize(("name", "attribute", "arguments"), uses())
def test_the_sdk_has_what_we_call(name, attribute, arguments):
    for owner in REAL[name]:
        real = getattr(owner, attribute)
        if arguments is not None:
            names, required = parameters(real)
            assert required <= arguments <= len(names)


@pytest.mark.parametrize("ours", STAND_INS, ids=lambda ours: ours.__name__)
def test_the_stand_in_has_the_vendors_names_and_signatures(ours):
    real = STAND_INS[ours]
    members = [*vars(ours), *getattr(ours, "__annotations__", ())]
    # The vendor writes names in mixed case, and we never do.
    shared = [name for name in members if name[0] != "_" and (name != name.lower() or hasattr(real, name))]
    assert shared
    for name in shared:
        theirs = getattr(real, name)
        if callable(theirs):
            (names, required), (real_names, real_required) = (
                parameters(getattr(ours, name)),
                parameters(theirs),
            )
            assert names == real_names[: len(names)], name
            assert len(names) >= required >= real_required, name
        else:
            assert not callable(getattr(ours, name, None)), name


def test_the_constants_are_the_vendors():
    kinds = sdk.TagType
    real = [kinds.TimeTag, kinds.Error, kinds.OverflowBegin, kinds.OverflowEnd, kinds.MissedEvents]
    assert list(EventType) == real
    assert real == [
        tagger.TAG,
        tagger.ERROR,
        tagger.OVERFLOW_BEGIN,
        tagger.OVERFLOW_END,
        tagger.MISSED_EVENTS,
    ]
    assert sdk.LOGGER_ERROR == tagger.LOGGER_ERROR == logging.ERROR


def test_a_real_buffer_has_the_types_of_the_stand_ins(recordings):
    buffer = sdk.FileReader(str(recordings / "pylabnet/20230515-204102.ttbin")).getData(10)
    arrays = buffer.getTimestamps(), buffer.getChannels(), buffer.getEventTypes()
    assert [(array.dtype.name, array.size) for array in arrays] == [("int64", 3), ("int32", 3), ("uint8", 3)]
    assert buffer.size == 3
    assert buffer.tStart < arrays[0][0] < arrays[0][-1] < buffer.tGetData
