import socket

import pytest

from timbrezoo.diagnosis.findings import redacted


@pytest.fixture(autouse=True)
def _planted(monkeypatch):
    planted = {
        "HOME": "/lustre/people/a7",
        "USER": "wendy",
        "LOGNAME": "al",
        "WANDB_API_KEY": "plain-words-only",
        "TOKENIZERS_PARALLELISM": "false",
        "SLURM_JOB_NODELIST": "gpu[07-09,11],fat3",
    }
    for name, value in planted.items():
        monkeypatch.setenv(name, value)
    monkeypatch.setattr(socket, "gethostname", lambda: "kestrel.example.org")


@pytest.mark.parametrize(
    ("text", "wanted"),
    [
        ("cannot write /lustre/people/a7/.cache", "cannot write ~/.cache"),
        ("in /home/bob/x, '/Users/eve' and C:\\Users\\Kim\\y", "in ~/x, '~' and ~\\y"),
        ("/scratch/Wendy2/cache", "/scratch/<user>2/cache"),
        ("/tmp/pytest-of-al/x", "/tmp/pytest-of-<user>/x"),
        ("ask bob@example.org.", "ask <user>."),
        ("refused plain-words-only!", "refused <secret>!"),
        (f"with hf_{'aB3' * 11} or {'0f' * 20}", "with <secret> or <secret>"),
        ("api_key='unheard-of' Bearer abc.def.ghi", "api_key='<secret>' Bearer <secret>"),
        ("https://bob:pw@proxy.example.org:80/simple", "https://<host>/simple"),
        ("KESTREL and kestrel.example.org:29500", "<host> and <host>:29500"),
        ("gpu08.example.org, gpu[07-09,11] and fat3", "<host>, <host> and <host>"),
        ("peer [192.0.2.7]:99 or [2001:db8::1]:99", "peer [<host>]:99 or [<host>]:99"),
    ],
)
def test_what_is_private_is_masked(text, wanted):
    assert redacted(text) == wanted


@pytest.mark.parametrize(
    "text",
    [
        "install it, and give --accelerator gpu",
        "torch 2.13.0+cpu is false on 127.0.0.1",
        "KeyError: 'state_dict'",
        "/lustre/people/a70 and /srv/home/shared",
    ],
)
def test_the_rest_is_kept(text):
    assert redacted(text) == text
