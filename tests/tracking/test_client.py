"""What is found without the client is what the client finds. Neither verifies a key, so neither connects."""

import pytest

from mibci.tracking.client import login_source

KEY = "0" * 40
OWN_SERVER = "[default]\nbase_url = http://127.0.0.1:9\n"


def entry(host):
    return f"machine {host}\n  login user\n  password {KEY}\n"


@pytest.mark.parametrize(
    ("files", "source"),
    [
        ({}, None),
        ({"netrc": entry("api.wandb.ai")}, "netrc"),
        ({"netrc": entry("api.forge.coreweave.com")}, "netrc"),
        ({"netrc": entry("example.org")}, None),
        ({"netrc": "machine api.wandb.ai login user\n"}, None),
        ({"netrc": "not a netrc file"}, None),
        ({"netrc": entry("api.wandb.ai"), "wandb-config/settings": OWN_SERVER}, None),
        ({"netrc": entry("127.0.0.1:9"), "wandb/settings": OWN_SERVER}, "netrc"),
        ({"wandb-config/settings": f"[default]\napi_key = {KEY}\n"}, "wandb-config/settings"),
        ({"wandb-config/settings": "no section"}, None),
    ],
)
def test_a_login_is_found_where_the_client_finds_it(tmp_path, monkeypatch, files, source):
    import wandb
    from wandb.sdk import wandb_setup
    from wandb.sdk.lib import wbauth

    monkeypatch.chdir(tmp_path)
    monkeypatch.delenv("WANDB_BASE_URL")
    for name, text in files.items():
        (tmp_path / name).parent.mkdir(exist_ok=True)
        (tmp_path / name).write_text(text)
    assert login_source() == (source and str(tmp_path / source))
    try:
        host = wandb_setup.singleton().settings.base_url
        found = wbauth.authenticate_session(host=host, source="test", prompt=False, verify=False)
    finally:
        wandb.teardown()
    assert bool(found) == bool(source)
    monkeypatch.setenv("WANDB_API_KEY", KEY)
    assert login_source() == "WANDB_API_KEY"
