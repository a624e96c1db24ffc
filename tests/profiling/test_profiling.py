from dataclasses import replace

import pytest
from torch import nn

from mibci.config.compose import compose_all, compose_settings
from mibci.models.network import Network
from mibci.profiling.profile import profile
from mibci.profiling.workload import MONTAGES, nominal_shape, workload_of
from mibci.settings import PreprocessSettings
from mibci.units.ingredients import make_source
from tests.running import SMALL


class Countable(Network):
    """Has the layers whose fused kernels would hide their arithmetic."""

    def __init__(self, spec):
        super().__init__(spec)
        self.convolution = nn.Conv1d(spec.n_channels, 8, 50, stride=50)
        self.attention = nn.TransformerEncoderLayer(8, 2, 16, batch_first=True)
        self.recurrent = nn.LSTM(8, 4, batch_first=True)
        self.classifier = nn.Linear(4, spec.n_classes)

    def forward(self, x):
        return self.classifier(self.recurrent(self.attention(self.convolution(x).mT))[0][:, -1])


def test_counts_equal_those_made_by_hand():
    model = {"name": "countable", "_target_": f"{__name__}.Countable"}
    settings = replace(compose_settings(SMALL), model=model, preprocess=PreprocessSettings())
    found = profile(settings, timed=False)
    per_step = 3 * 50 * 8 + (4 * 8 * 8 + 2 * 10 * 8 + 2 * 8 * 16) + 4 * 4 * (8 + 4)
    assert (found.multiply_adds, found.flops) == (10 * per_step + 8, 20 * per_step + 16)
    assert (found.parameters, found.weight_bytes) == (1208 + 600 + 224 + 10, 4 * 2042)
    assert found.latency_seconds is None
    train = replace(settings.train, batch_size=2 * settings.train.batch_size)
    doubled = profile(replace(settings, train=train), timed=False)
    fixed = 4 * found.weight_bytes
    assert doubled.training_bytes - fixed == pytest.approx(2 * (found.training_bytes - fixed), rel=0.05)


def test_the_command_measures_networks_and_classical_decoders(mibci, out):
    words = ("model=dssicnn,csp_lda", *SMALL, "train.batch_size=4", f"output_dir={out}")
    network, classical = mibci("profile", *words, "--csv").rows
    assert (network["model"], network["input"], network["n_train"]) == ("dssicnn", "9×3×500", "24")
    assert all(
        float(network[name]) > 0 for name in ("parameters", "flops", "epoch_seconds", "latency_seconds")
    )
    assert all(float(classical[name]) > 0 for name in ("parameters", "fit_seconds", "latency_seconds"))
    assert (classical["flops"], classical["epoch_seconds"]) == ("", "")
    assert "SIMULATED" in network["data"]
    assert not out.exists()


def test_absent_files_give_noise_and_one_bad_row_spares_the_others(mibci):
    done = mibci("profile", "model=csp_lda", "dataset=bciciv2b", "preprocess.window=500,5000", check=False)
    assert done.status == 1
    assert "csp_lda preprocess.window=500 " in done.out
    assert "noise of its documented shape" in done.out
    assert "preprocess.window=5000 is longer" in done.err


@pytest.mark.parametrize(
    ("word", "message"),
    [
        ("model=nope", "Unknown model"),
        ("train.lr=interval(0,1)", "names no values"),
        ("seeds=range(999)", "200"),
    ],
)
def test_mistakes_end_in_a_message(mibci, word, message):
    done = mibci("profile", word, check=False)
    assert (done.status, message in done.err) == (2, True)


def test_documented_shapes():
    expected = {
        "bciciv2a loso": (22, 1000, 8 * 576),
        "openbmi session_independent": (20, 1000, 200),
        "liu2024 kfold": (29, 2000, 32),
        "nakanishi2015 loso": (8, None, 8 * 180),
        "seed loso": (62, 4000, None),
        "faced subject_kfold": (32, 5000, None),
    }
    jobs = [[f"dataset={words.split()[0]}", f"protocol={words.split()[1]}"] for words in expected]
    for settings, shape in zip(compose_all(jobs), expected.values(), strict=True):
        workload = workload_of(settings)
        found = (len(workload.info.channels), workload.info.n_samples, workload.n_train)
        assert all(want in (None, got) for want, got in zip(shape, found, strict=True)), (
            settings.dataset,
            found,
        )
        assert workload.info.positions is not None
        assert len(set(workload.trials(1)[1].label)) == len(workload.info.classes)
    assert len(set(MONTAGES["openbmi"].split())) == 62


@pytest.mark.parametrize("name", ["bciciv2b", "physionet", "kalunga2016"])
def test_the_documented_shape_is_that_of_the_real_files(real_data, name):
    source = make_source(compose_settings([f"dataset={name}", f"data_dir={real_data / 'mne_data'}"]))
    (info, table), trials = nominal_shape(source, "1"), source.load("1")
    assert (len(table), len(info.channels), info.n_samples) == trials.signals.shape
    assert (info.channels, info.classes, info.sfreq) == (trials.channels, trials.classes, trials.sfreq)
