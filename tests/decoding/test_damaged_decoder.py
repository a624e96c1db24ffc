"""A decoder whose files were cut or garbled on their way must not answer."""

import shutil

import pytest

from mibci import UserError, load_decoder
from tests.explain.galleries import skip_drawing


def flipped(content, index):
    changed = bytearray(content)
    changed[index] ^= 1
    return bytes(changed)


DAMAGE = {
    "empty": lambda content: b"",
    "cut": lambda content: content[:-5],
    "header": lambda content: flipped(content, 10),
    "number": lambda content: flipped(content, -2),
}


@pytest.mark.parametrize("name", ["weights.safetensors", "preprocessing.npz"])
@pytest.mark.parametrize("damage", DAMAGE)
def test_the_damaged_file_is_named(trained, mibci, tmp_path, name, damage):
    mibci("export", trained(), "--out", tmp_path / "d")
    path = tmp_path / "d" / name
    path.write_bytes(DAMAGE[damage](path.read_bytes()))
    with pytest.raises(UserError, match=f"{name} is damaged .* Restore it"):
        load_decoder(path.parent)


def test_a_changed_number_in_the_record_is_named(trained, mibci, tmp_path):
    mibci("export", trained(), "--out", tmp_path / "d")
    content = (path := tmp_path / "d/decoder.json").read_bytes()
    path.write_bytes(flipped(content, content.index(b'"sfreq": 250') + 10))
    with pytest.raises(UserError, match=r"decoder\.json is damaged .* Restore it"):
        load_decoder(path.parent)


def test_a_units_garbled_weights_are_neither_exported_nor_explained(trained, mibci, tmp_path, monkeypatch):
    skip_drawing(monkeypatch)
    store = shutil.copytree(trained().parents[1], tmp_path / "store")
    path = next(store.glob("units/*/weights.safetensors"))
    path.write_bytes(DAMAGE["number"](path.read_bytes()))
    for words in (["export", store, "--out", tmp_path / "d"], ["explain", store]):
        outcome = mibci(*words, check=False)
        assert (
            outcome.status
            and "weights.safetensors is damaged (it fails its checksum)" in outcome.err + outcome.out
        )
    assert not (tmp_path / "d").exists()
