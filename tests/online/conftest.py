import os
import uuid

import pytest

from tests.running import call_run


@pytest.fixture(autouse=True, scope="session")
def loopback_lsl(tmp_path_factory):
    """liblsl reads this once, on first use. The session id hides other test runs' streams."""
    path = tmp_path_factory.mktemp("lsl") / "lsl_api.cfg"
    path.write_text(
        "[ports]\nIPv6 = disable\n[multicast]\nResolveScope = machine\n"
        f"[lab]\nKnownPeers = {{127.0.0.1}}\nSessionID = {uuid.uuid4().hex}\n[log]\nlevel = -2\n"
    )
    os.environ["LSLAPICFG"] = str(path)


@pytest.fixture(scope="session")
def trained(tmp_path_factory):
    """The folder of a unit: by default tangent_space on C3, Cz and C4, for 2 s at 250 Hz."""
    folders = {}

    def train(*words):
        if words not in folders:
            out = tmp_path_factory.mktemp("trained")
            model = () if any(word.startswith("model=") for word in words) else ("model=tangent_space",)
            subject = () if any(word.startswith("dataset=") for word in words) else ("dataset.subjects=[1]",)
            call_run(out, *model, *subject, *words)
            folders[words] = sorted(out.glob("units/*"))[0]
        return folders[words]

    return train
