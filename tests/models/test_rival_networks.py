"""HS-CNN, CRAM, GCRAM, TCFormer, MIN2Net and the network of Jeon et al."""

import dataclasses
import functools

import jax
import jax.numpy as jnp
import literal_rivals
import numpy as np
import pytest
from comparing import close, random_variables
from flax import traverse_util

from jaxeeg import InputError
from jaxeeg._internal.hardware import accelerator_paths
from jaxeeg.errors import NotApplicable
from jaxeeg.info import Info
from jaxeeg.methods.imagery import multitask
from jaxeeg.models import GCRAM, TCFormer, catalogue
from jaxeeg.models.catalogue import ModelSettings
from jaxeeg.models.gcram import electrode_graph, standard_positions

INFO = Info(160.0, ("FC3", "C3", "C1", "C4", "CP4"), ("x", "y", "z"), 235)
PAPER = dataclasses.replace(INFO, sfreq=250.0, n_times=523)
LABELS = np.array([0, 1, 0, 1])
PLAIN = ("hs_cnn", "cram", "gcram", "tcformer")
NAMES = (*PLAIN, "min2net", "jeon")


def build(name, info):
    if name in PLAIN:
        return catalogue.plain_network(info, ModelSettings(name))
    return getattr(catalogue, f"{name}_network")(info)


def literal_form(name, info):
    paper = info is PAPER
    lengths = {"window": 400, "size": 75, "stride": 10} if paper else {"window": 160, "size": 30, "stride": 4}
    options = {
        "hs_cnn": {"sfreq": info.sfreq, "stride": 3 if paper else 2},
        "cram": {"step": 50 if paper else 20, **lengths},
        "gcram": {"step": 10 if paper else 4, "positions": standard_positions(info.channels), **lengths},
    }
    return functools.partial(getattr(literal_rivals, name), **options.get(name, {}))


def published_loss(name, error, outputs, x):
    if name == "min2net":
        _, code, rebuilt = outputs
        squared_error = jnp.mean((rebuilt - x[..., : rebuilt.shape[-1]]) ** 2)
        return error + 0.5 * squared_error + 0.5 * multitask.semi_hard_triplet_loss(code, LABELS)
    return 0.5 * error - 0.3 * outputs[1] - 0.5 * (outputs[2] + outputs[3]) if name == "jeon" else error


@pytest.mark.long
@pytest.mark.parametrize(
    ("name", "gradients", "paper"),
    [
        *((name, name == "jeon", False) for name in NAMES),  # only a gradient shows that one is reversed
        *(pytest.param(name, True, False, marks=pytest.mark.exhaustive) for name in NAMES if name != "jeon"),
        *(pytest.param(name, True, True, marks=pytest.mark.exhaustive) for name in NAMES),
    ],
)
def test_training_equals_the_literal_form(name, gradients, paper, rng):
    """On short trials as a CPU computes them, and at the papers' lengths as an accelerator does."""
    info = PAPER if paper else INFO
    network, x = build(name, info), rng.normal(0.5, 1, (4, 5, info.n_times)).astype(np.float32)
    variables, weights = random_variables(network, x, rng), rng.normal(size=(4, 3))
    terms = {"min2net": multitask._min2net_terms, "jeon": multitask._jeon_terms}.get(name)

    def fast(params, x):
        outputs, changed = network.apply(
            variables | {"params": params}, x, True, method=terms and "encode", mutable=["batch_stats"]
        )
        error = jnp.sum(weights * jax.tree.leaves(outputs)[0])
        loss = sum(terms(error, outputs, x, LABELS).values()) if terms else error
        return loss, (
            jax.tree.leaves(outputs),
            traverse_util.flatten_dict(changed.get("batch_stats", {}), sep="/"),
        )

    def literal(params, x):
        outputs, statistics = literal_form(name, info)(variables | {"params": params}, x, True)
        error = jnp.sum(weights * jax.tree.leaves(outputs)[0])
        return published_loss(name, error, outputs, x), (jax.tree.leaves(outputs), statistics)

    def everything(loss):
        if not gradients:
            return jax.tree.leaves(jax.jit(loss)(variables["params"], x))
        slopes, (outputs, statistics) = jax.jit(jax.grad(loss, (0, 1), has_aux=True))(variables["params"], x)
        return [*slopes[0].values(), slopes[1], *outputs, *statistics.values()]

    with accelerator_paths(paper):
        for ours, theirs in zip(everything(fast), everything(literal), strict=True):
            close(ours, theirs, 5e-4)


@pytest.mark.exhaustive
@pytest.mark.parametrize("name", ["cram", "tcformer"])
def test_decoding_equals_the_literal_form(name, rng):
    network, x = build(name, INFO), rng.normal(0.5, 1, (2, 5, INFO.n_times)).astype(np.float32)
    variables = random_variables(network, x, rng)
    expected, _ = jax.jit(literal_form(name, INFO), static_argnums=2)(variables, x, False)
    close(jax.jit(network.apply, static_argnums=2)(variables, x, False), expected)


@pytest.mark.parametrize("name", NAMES)
def test_the_shortest_trial_of_one_channel_fits_and_an_accelerator_needs_no_fft(name):
    shortest = 16 if name == "min2net" else 32
    info = Info(1000.0, ("Cz",), ("x", "y"), shortest)
    with pytest.raises(InputError, match=f"{name} needs {shortest} samples.*data.trial"):
        build(name, dataclasses.replace(info, n_times=shortest - 1))
    start = functools.partial(build(name, info).init_with_output, jax.random.key(0), train=True)
    with accelerator_paths():
        program, (logits, variables) = jax.make_jaxpr(start, return_shape=True)(np.ones((3, 1, shortest)))
    assert logits.shape == (3, 2) and all(leaf.size for leaf in jax.tree.leaves(variables))
    assert " fft[" not in str(program)


def shapes_of(network, *shape):
    variables = jax.eval_shape(lambda: network.init(jax.random.key(0), jnp.zeros(shape), False))
    return traverse_util.flatten_dict(variables["params"], sep="/")


def test_the_published_sizes():
    assert sum(leaf.size for leaf in shapes_of(TCFormer(4), 1, 22, 1000).values()) == 77_820
    assert shapes_of(build("cram", PAPER), 1, 22, 1125)["task/lstm1/inputs/kernel"].shape == (1160, 256)
    assert shapes_of(build("min2net", PAPER), 1, 20, 400)["code_dense/kernel"].shape == (250, 64)
    shapes = shapes_of(build("hs_cnn", PAPER), 1, 3, 875)
    assert [shapes[f"band2/temporal{branch}"].shape[0] for branch in range(3)] == [45, 65, 85]


def test_the_graph_joins_near_electrodes_and_leaves_a_lone_one_as_it_is():
    graph = electrode_graph(standard_positions(("C3", "c1", "FC3", "O2")))
    assert (graph[:3, :3] > 0).all()
    np.testing.assert_array_equal(graph[3], [0, 0, 0, 1])


def test_what_cannot_work_is_refused_with_its_cause():
    with pytest.raises(NotApplicable, match=r"none for E7; rename"):
        build("gcram", dataclasses.replace(INFO, channels=("C3", "E7")))
    with pytest.raises(NotApplicable, match="from 4 Hz up"):
        build("hs_cnn", dataclasses.replace(INFO, sfreq=10.0))
    with pytest.raises(NotApplicable, match="not split into the parts stem, task, head"):
        catalogue.corrected_network(INFO, ModelSettings("tcformer"))
    with pytest.raises(InputError, match="channel=2"):
        shapes_of(GCRAM(2, ((0, 0), (0, 1))), 1, 3, 64)


def test_the_triplet_loss_takes_the_nearest_negative_beyond_each_positive(rng):
    codes, labels = rng.normal(size=(9, 2)).astype(np.float32), np.array([0, 0, 0, 0, 1, 1, 1, 1, 2])
    apart, triplets = np.linalg.norm(codes[:, None] - codes, axis=-1), []
    for anchor, positive in np.argwhere((labels[:, None] == labels) & (apart > 0)):
        others = sorted(np.flatnonzero(labels != labels[anchor]), key=apart[anchor].__getitem__)
        beyond = [other for other in others if apart[anchor, other] > apart[anchor, positive]]
        triplets.append((anchor, positive, beyond[0] if beyond else others[-1]))

    def expected(codes):
        a, p, n = codes[np.array(triplets).T]
        return jnp.maximum(jnp.linalg.norm(a - p, axis=1) - jnp.linalg.norm(a - n, axis=1) + 1, 0).mean()

    ours = jax.jit(jax.value_and_grad(multitask.semi_hard_triplet_loss))
    close(ours(codes, labels), jax.jit(jax.value_and_grad(expected))(codes))
    loss, slope = ours(codes, 0 * labels)
    assert loss == 0 and not slope.any()
