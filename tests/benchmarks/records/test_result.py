"""The network of a result, in each format."""

import json
from dataclasses import replace

import pytest

from benchmarks.records.result import MethodStamp, read_result
from tests.benchmarks.records.test_aggregation import result, row
from tests.released.record import RELEASES
from timbrekit.errors import UserError
from zoo.registry import cards

PAPERS = cards()["ss-vq-vae"].as_published | {"width": 8}


def stored(path, number, method, arguments=None):
    result("mine", [row(0)]).write(path)
    parts = {"format": number, "method": {"name": "mine", **method}, "provenance": {"arguments": arguments}}
    path.write_text(json.dumps(json.loads(path.read_text()) | parts))
    return path


@pytest.mark.parametrize("number", [1, 2])
@pytest.mark.parametrize(
    ("method", "arguments", "network"),
    [
        ({"method": "ss-vq-vae"}, PAPERS, "published"),
        ({"method": "ss-vq-vae"}, PAPERS | {"sharpening": 1.15}, "adapted"),
        ({"method": "ss-vq-vae", "name": "ss-vq-vae+published"}, None, "adapted"),
        ({"method": "musaicing"}, {}, "baseline"),
        ({"kind": "oracle"}, None, "baseline"),
        ({"self_reported": True}, None, None),
        ({"method": "not-installed"}, PAPERS, None),
    ],
)
def test_an_earlier_format_gets_its_network_from_its_arguments(tmp_path, number, method, arguments, network):
    assert read_result(stored(tmp_path / "r.json", number, method, arguments)).method.network == network


def test_the_first_releases_results_get_their_networks():
    folder = RELEASES["3c2e2f5"] / "results/mine"
    assert [read_result(folder / f"{name}.json").method.network for name in ("ddsp", "oracle")] == [
        "adapted",
        "baseline",
    ]


@pytest.mark.parametrize("network", ["published", "adapted", "ours", "baseline", None])
def test_format_3_keeps_the_network_that_it_states(tmp_path, network):
    """The arguments are the paper's, and are not consulted."""
    stamp = MethodStamp("mine", method="ss-vq-vae", network=network)
    written = replace(result("mine", [row(0)]), method=stamp, provenance={"arguments": PAPERS})
    written.write(path := tmp_path / "r.json")
    head = json.loads(path.read_text())
    assert (head["format"], head["method"]["network"]) == (3, network) and read_result(path) == written


@pytest.mark.parametrize("network", ["Published", "not stated", "", 1, ["adapted"]])
def test_another_network_is_refused(tmp_path, network):
    with pytest.raises(UserError, match=r"r\.json is not a timbrezoo result .*'network'"):
        read_result(stored(tmp_path / "r.json", 3, {"network": network}))
