"""Each ablation in conf/table, and each boolean of any model, changes the part that it names and no other.

A network's parts are the modules that a pass calls and the parameters that it uses.
"""

from functools import cache

import numpy as np
import pytest
import torch

from mibci.papers.cells import parse_override
from mibci.papers.schema import read_table, table_files
from tests.models.shipped import (
    CONFIGS,
    NETWORKS,
    background_batch,
    learner_of,
    plain_and_steady,
    recording,
    started,
)

INFO = recording("Fz C3 Cz C4 Pz", 3, 100)
# By network and setting: what goes (-), comes (+) or is replaced (~) when it leaves its YAML value.
HSCM, FIPM, AFCAM = "-trunk.horizontal", "-trunk.frequency", "-afcam"
CCG, TSG = "-encoder.graph", "-time_graph"
TSIA = "layers.*.into_temporal"
BOOLEANS = {
    "dpmsnet": {
        "hscm": [HSCM],
        "fipm": [FIPM],
        "afcam": [AFCAM],
        "nfmm": ["-nfmm"],
        "temporal_variance": ["-variance", "~classifier.weight"],
        "dynamic": [
            f"{change}{layer}.{part}"
            for layer in (
                *("trunk.horizontal", "trunk.temporal.*", "trunk.frequency.convolution", "trunk.spatial"),
                *("stratified.1", "stratified.2"),
            )
            for change, part in (("-", "attention"), ("~", "weight"))
        ],
    },
    "dssicnn": {"spatial_guidance": ["-guidance"], "acsim": ["-acsim"], "asdta": ["-asdta.scores"]},
    "eeg_gat": {"graph_norm": [f"+layers.*.{part}" for part in ("mean_share", "scale", "shift")]},
    "lidsn": {
        "cosine_gate": [f"-{TSIA}.phase"],
        "electrode_embedding": [f"-{TSIA}.embedding"],
        "adaptive_fusion": ["~fusion"],
        "residual": ["=layers.0"],
    },
    "mffdanet": {"hold_self_loops": ["=topology.attentions.0"]},
    "stgf": {
        "channel_graph": [CCG],
        "time_graph": [TSG],
        "depthwise": ["~encoder.temporal.weight"],
        "graph_transforms": ["+encoder.graph.transforms", "+time_graph.transforms"],
        "extra_self_loops": ["=encoder.graph"],
    },
}
ROWS = {
    "dpmsnet/fig5": {"Without FIPM": [FIPM]},
    "dpmsnet/fig6": {"Without temporal variance": BOOLEANS["dpmsnet"]["temporal_variance"]},
    "dpmsnet/fig7": {"Ordinary convolution": BOOLEANS["dpmsnet"]["dynamic"]},
    "dpmsnet/table9": {
        "Without HSCM": [HSCM],
        "Without AFCAM and FIPM": [AFCAM, FIPM],
        "Without NFMM": ["-nfmm"],
    },
    "dpmsnet/table10": {
        "Without HSCM and AFCAM": [HSCM, AFCAM],
        "Without HSCM": [HSCM],
        "Without AFCAM": [AFCAM],
    },
    # The paper's Table 6 says what each variant lacks.
    "dssicnn/table7": {"DSSICNN-1": ["-guidance"], "DSSICNN-2": ["-acsim"], "DSSICNN-3": ["-asdta.scores"]},
    "lidsn/fig3": {
        "Bidirectional": ["+layers.*.into_spatial"],
        "ST to S": [f"-{TSIA}", "+layers.*.into_spatial"],
    },
    "lidsn/table5": {
        "w/o Positional Embedding": ["-temporal_positions.table", "-spatial_positions.table"],
        "w/o Interaction (Late Fusion)": [f"-{TSIA}"],
        "w/o TSIA (Simple Concat)": [f"~{TSIA}"],
        "w/o Cosine Gate": [f"-{TSIA}.phase"],
        "w/o Ele-Pos Embedding": [f"-{TSIA}.embedding"],
        "w/o Adaptive Fusion": ["~fusion"],
    },
    # These rows are named after the graph that they keep.
    "stgf/table3": {"No Graph": [CCG, TSG], "CCG": [TSG], "TSG": [CCG]},
}
pytestmark = pytest.mark.filterwarnings("ignore")


def network_of(name, **changes):
    inputs = background_batch(name, INFO, 4)
    network = started(learner_of(name, INFO, **changes).network, inputs)
    if name == "mffdanet":  # one of its switches acts when the graph is updated
        with torch.no_grad():
            network.eval().end_epoch(network.update_every, lambda: iter([inputs]))
    return plain_and_steady(network), inputs


def one_pass(network, inputs):
    """Each part's class or shape, by path; and the modules' outputs, in the order of their finishing."""
    parts, outputs = {}, []

    def note(path, module, output):
        parts[path] = type(module).__name__
        outputs.append((path, output[0] if isinstance(output, tuple) else output))

    for path, module in network.named_modules():
        if not isinstance(module, torch.nn.Identity):
            module.register_forward_hook(lambda module, _, output, path=path: note(path, module, output))
    network(*inputs)[:, 0].sum().backward()
    return parts | {path: p.shape for path, p in network.named_parameters() if p.grad is not None}, outputs


def differences(name, changes):
    """The outermost parts that differ. If none does, the first module (=) to compute something else."""
    (network, inputs), (variant, _) = network_of(name), network_of(name, **changes)
    (parts, outputs), (other_parts, other_outputs) = one_pass(network, inputs), one_pass(variant, inputs)
    signs = {
        path: "-" if path not in other_parts else "+" if path not in parts else "~"
        for path in parts | other_parts
        if parts.get(path) != other_parts.get(path)
    }
    if signs:
        outermost = (path for path in signs if not any(path.startswith(f"{outer}.") for outer in signs))
        return sorted(signs[path] + path for path in outermost), parts
    pairs = zip(outputs, other_outputs, strict=True)
    return [f"={path}" for (path, a), (_, b) in pairs if a.shape != b.shape or not torch.equal(a, b)][
        :1
    ], parts


def assert_changes_only(name, changes, expected):
    """A star stands for every number that the full network has there."""
    found, parts = differences(name, changes)
    wanted = []
    for pattern in expected:
        before, star, after = pattern.partition(".*")
        numbers = [n for n in range(20) if f"{before[1:]}.{n}" in parts]
        wanted += [f"{before}.{n}{after}" for n in numbers] if star else [pattern]
    assert wanted and found == sorted(wanted)


@cache
def tables():
    return {name: read_table(path) for name, path in table_files().items()}


def settings_of(table, row, section="model"):
    """For each column, what the cell sets under this section."""
    for column in table.columns:
        overrides = map(parse_override, table.overrides_of(row, column))
        yield {
            o.key.partition(".")[2] or "name": o.value for o in overrides if o.key.split(".")[0] == section
        }


def model_of(table, row):
    first, *others = settings_of(table, row)
    assert all(other == first for other in others)
    return first.pop("name"), first


@pytest.mark.parametrize(("table", "row"), [(table, row) for table, rows in ROWS.items() for row in rows])
def test_a_row_lacks_what_its_label_names(table, row):
    assert_changes_only(*model_of(tables()[table], row), ROWS[table][row])


@pytest.mark.parametrize("table", ROWS)
def test_the_one_other_row_is_the_whole_network(table):
    (row,) = tables()[table].rows.keys() - ROWS[table].keys()
    name, changes = model_of(tables()[table], row)
    assert table.startswith(f"{name}/") and changes.items() <= CONFIGS[name]["model"].items()


@pytest.mark.parametrize(
    ("name", "key"),
    [
        (name, key)
        for name in NETWORKS
        for key, value in CONFIGS[name]["model"].items()
        if type(value) is bool
    ],
)
def test_a_boolean_changes_what_it_names(name, key):
    """One that is not listed must be named after its module."""
    changes = {key: not CONFIGS[name]["model"][key]}
    if expected := BOOLEANS.get(name, {}).get(key):
        assert_changes_only(name, changes, expected)
    else:
        found, _ = differences(name, changes)
        assert found and all(key in path[1:].split(".") for path in found), found


def test_no_listed_boolean_is_gone():
    assert all(type(CONFIGS[name]["model"][key]) is bool for name, keys in BOOLEANS.items() for key in keys)


def test_the_rows_of_st_gfs_table_2_start_from_the_graphs_that_they_name():
    def edges(row, seed=0):
        name, changes = model_of(tables()["stgf/table2"], row)
        network = started(learner_of(name, INFO, seed, **changes).network, [x])
        return network.encoder.graph.adjacency().detach().numpy()[np.tril_indices(5, -1)]

    (x,) = background_batch("stgf", INFO, 4)
    correlation = np.corrcoef(x.transpose(0, 1).flatten(1))[np.tril_indices(5, -1)]
    np.testing.assert_allclose(edges("PCC"), correlation, atol=1e-5)
    assert set(edges("CSL").tolist()) == {1, float(np.float32(0.1))}  # neighbours, and the others
    draws = np.concatenate([edges("GR", seed) for seed in range(20)])
    assert (draws.mean(), draws.std()) == pytest.approx((0, 1), abs=0.25)


def test_the_rows_of_st_gfs_table_4_differ_in_cutmix():
    without, with_cutmix = (
        next(settings_of(tables()["stgf/table4"], row, "train")) for row in ("No RC", "RC")
    )
    assert without == {"augmentation": "none", "copies": 1} and with_cutmix == {}
