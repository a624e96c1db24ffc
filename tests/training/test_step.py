import numpy as np
import pytest
import torch
from torch.nn.functional import kl_div

from mibci.data.cache import Stack
from mibci.preprocessing.fitted import Inputs
from mibci.preprocessing.geometry import Windows
from mibci.settings import TrainSettings
from mibci.training.augmentation import Augmentation, cutmix, recombine
from mibci.training.examples import Examples
from mibci.training.step import symmetric_divergence
from mibci.training.task import class_weights
from tests.models.specs import make_spec

LABELS = torch.tensor([0, 1, 0, 1, 1, 2])
# Each sample holds its trial's number, which shows where every stretch came from.
NUMBERED = torch.arange(6.0).view(6, 1, 1).expand(6, 2, 300)


@pytest.mark.parametrize("windows", [Windows(50, 50, 1), Windows(40, 40, 1), Windows(20, 10, 4)])
@pytest.mark.parametrize("resident_bytes", [0, 1e9])
def test_examples_are_the_windows_of_the_chosen_rows(windows, resident_bytes):
    generator = np.random.default_rng(0)
    x, graphs = generator.normal(size=(9, 2, 3, 50)).astype(np.float32), generator.random((9, 3, 3)) < 0.5
    rows = np.array([1, 2, 5, 8])
    examples = Examples(
        Inputs(Stack([x[:4], x[4:]]), graphs, rows), windows, torch.device("cpu"), resident_bytes
    )
    chosen = generator.permutation(len(examples))
    signals, edges = examples.take(chosen)
    np.testing.assert_array_equal(signals, windows.cut(x[rows])[chosen])
    np.testing.assert_array_equal(edges, graphs[rows][chosen // windows.count])


def test_cutmix_takes_one_stretch_from_the_next_trial_of_the_class():
    torch.manual_seed(0)
    widths = []
    for _ in range(200):
        mixed = cutmix(NUMBERED, LABELS)
        assert (mixed[:, 0] == mixed[:, 1]).all()
        for trial, donor in enumerate([2, 3, 2, 4, 4, 5]):
            assert set(mixed[trial, 0].tolist()) <= {trial, donor}
        stretch = (mixed[0, 0] == 2).nonzero().ravel()
        assert (stretch.diff() == 1).all()
        widths.append(len(stretch))
    used = [width for width in widths if width]
    assert 80 < len(used) < 120 and 6 <= min(used) < 15 and 90 < max(used) <= 100


def test_recombination_draws_whole_segments_from_the_same_class():
    torch.manual_seed(0)
    donors = recombine(NUMBERED, LABELS, 10).long().view(6, 2, 10, 30)
    assert (donors == donors[:, :1, :, :1]).all()
    assert (LABELS[donors[:, 0, :, 0]] == LABELS[:, None]).all()
    assert set(donors[1, 0, :, 0].tolist()) == {1, 3, 4}


@pytest.mark.parametrize(
    ("kind", "size"), [("none", 6), ("cutmix", 12), ("recombine", 18), ("recombine_only", 12)]
)
def test_augmented_batches_keep_labels_and_graphs_in_step(kind, size):
    (x, graph), labels = Augmentation(TrainSettings(augmentation=kind, copies=2), make_spec(2, 300, 3))(
        [NUMBERED, torch.arange(6)], LABELS
    )
    assert len(x) == size and (LABELS[x[:, 0, 0].long()] == labels).all() and (LABELS[graph] == labels).all()


def test_rdrop_is_the_mean_of_both_divergences():
    p, q = torch.randn(2, 5, 3, generator=torch.Generator().manual_seed(0)).log_softmax(-1)
    both = kl_div(p, q, log_target=True, reduction="batchmean") + kl_div(
        q, p, log_target=True, reduction="batchmean"
    )
    torch.testing.assert_close(symmetric_divergence(p, q), both / 2)


def test_class_weights_balance_the_classes():
    np.testing.assert_allclose(class_weights(np.array([0, 0, 0, 1]), 2), [2 / 3, 2])
