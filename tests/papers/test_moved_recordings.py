"""A lab's table outlives its recordings, although only those could name the subjects."""

import numpy as np

from tests.decoding.signals import noise


def test_stored_and_merged_tables_need_no_recordings(mibci, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for folder in ("data", "conf/table/lab"):
        (tmp_path / folder).mkdir(parents=True)
    for seed in range(4):
        labels = np.random.default_rng(seed).permutation(["left", "right"] * 10)
        np.savez(f"data/sub-{seed // 2 + 1}_ses-{seed % 2 + 1}.npz", X=noise(20, 3, 250, seed=seed), y=labels)
    (tmp_path / "conf/table/lab/t.yaml").write_text(
        "title: T\nrows: {Tangent: model=tangent_space}\n"
        "overrides: dataset=files dataset.path=data dataset.sfreq=250 dataset.channels=[C3,Cz,C4]\n"
    )
    words = ("reproduce", "lab/t", "--config-dir", "conf", "hardware.workers=1")
    table = mibci(*words).out
    (tmp_path / "data").rename("elsewhere")
    assert "measured" in table and mibci(*words, "--stored").out == table
    assert table.partition("Written")[0] in mibci(*words, "--merge", "outputs").out
    for more in ((), ("--stored", "preprocess.band=[8,20]")):
        assert "Check dataset.path" in mibci(*words, *more, check=False).err
