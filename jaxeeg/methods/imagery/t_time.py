"""T-TIME, with incremental Euclidean alignment.

After Li et al., "T-TIME: Test-Time Information Maximization Ensemble for Plug-and-Play BCIs", and its
authors' code. After each decision the network takes a step on the latest trials, towards being sure of each
while using all classes.
"""

from dataclasses import dataclass
from typing import ClassVar

import jax
import jax.numpy as jnp
import optax
from jaxtyping import Array, Float, PRNGKeyArray, PyTree

from jaxeeg._internal.fields import setting
from jaxeeg.errors import require
from jaxeeg.info import Info
from jaxeeg.linear.eigen import covariances
from jaxeeg.methods.interface import Arrival, Method, Scope, Stage, State, streaming
from jaxeeg.methods.parts.aligned import Aligning
from jaxeeg.methods.parts.alignment import AlignSettings, mixed, whitener_of
from jaxeeg.methods.parts.classifier import Classifier, Signals
from jaxeeg.methods.parts.running_covariance import no_covariance, observe
from jaxeeg.models.catalogue import ModelSettings, plain_network
from jaxeeg.models.eegnet import EEGNet
from jaxeeg.training.examples import Examples
from jaxeeg.training.loop import TrainSettings

_EPSILON = 1e-5  # within each logarithm
_SURE = 0.7  # the tempered probability above which a trial counts for its class
_PRIOR_COUNT = 4.0


@dataclass(frozen=True)
class TTimeSettings:
    """The step after each trial."""

    batch_size: int = setting(8, "the latest trials that each online step learns from")
    learning_rate: float = setting(1e-4, "the rate of that step")
    temperature: float = setting(2.0, "what the logits are divided by in its loss")
    balanced: bool = setting(True, "whether that loss expects equally frequent classes")

    def __post_init__(self) -> None:
        require(self.batch_size >= 2, f"batch_size must be 2 or more, not {self.batch_size}.")
        require(self.learning_rate >= 0, f"learning_rate must be 0 or more, not {self.learning_rate}.")
        require(self.temperature > 0, f"temperature must be above 0, not {self.temperature}.")


class _UnboundedEEGNet(EEGNet):
    """EEGNet as the authors have it. Bounded norms keep the logits too small for an entropy to guide them."""

    dropout: float = 0.25

    max_norms: ClassVar = {}


def _entropy(chances: Float[Array, "*batch label"]) -> Float[Array, "*batch"]:
    return -jnp.sum(chances * jnp.log(chances + _EPSILON), -1)


def _updated(classifier: Classifier, settings: TTimeSettings, state: State, white: Signals) -> State:
    """Returns the entries of the state that a step of Adam on a batch changes."""
    variables, adam = state["variables"], optax.ScaleByAdamState(**state["adam"])
    rngs = {"dropout": jax.random.fold_in(jax.random.wrap_key_data(state["key"]), adam.count)}

    def loss(params: PyTree) -> tuple[Array, PyTree]:
        inputs = classifier.inputs(variables, white)
        logits, changed = classifier.network.apply(
            variables | {"params": params}, inputs, True, rngs=rngs, mutable=["batch_stats"]
        )
        chances = jax.nn.softmax(logits / settings.temperature)
        shares = chances.mean(0)
        if not settings.balanced:
            shares /= _PRIOR_COUNT + state["sure"]
            shares /= shares.sum()
        return _entropy(chances).mean() - _entropy(shares), (chances, dict(changed))

    gradients, (chances, changed) = jax.grad(loss, has_aux=True)(variables["params"])
    # The first batch counts all of its trials, and each later one its newest.
    uncounted = (adam.count == 0) | (jnp.arange(len(white)) == len(white) - 1)
    updates, adam = optax.scale_by_adam().update(gradients, adam)
    params = optax.tree.add_scale(variables["params"], -settings.learning_rate, updates)
    return {
        "variables": variables | changed | {"params": params},
        "adam": adam._asdict(),
        "sure": state["sure"] + jnp.sum(uncounted[:, None] & (chances > _SURE), 0),
    }


def t_time(
    info: Info, *, model: ModelSettings, train: TrainSettings, align: AlignSettings, t_time: TTimeSettings
) -> Method:
    """T-TIME: a network that is aligned by the trials so far, and maximises information on the latest."""
    aligning = Aligning.of(align, "unlabelled")
    classifier, n_channels = aligning.classifier(info, plain_network(info, model), train), len(info.channels)
    if isinstance(network := classifier.network, EEGNet):
        unbounded = _UnboundedEEGNet(network.n_classes, network.size).clone(**dict(model.fields))
        classifier = classifier._replace(network=unbounded)

    def start(key: PRNGKeyArray, _: Examples, learnt: State) -> State:
        return {
            "variables": learnt["variables"],
            "adam": optax.scale_by_adam().init(learnt["variables"]["params"])._asdict(),
            "sure": jnp.zeros(len(info.classes)),
            "key": jax.random.key_data(key),
            "trials": no_covariance((n_channels, n_channels)),
            "latest": jnp.zeros((t_time.batch_size, n_channels, info.n_times)),
        }

    def step(state: State, arrival: Arrival) -> tuple[Array, State]:
        trials, entered = observe(state["trials"], covariances(arrival.signal))
        whitener = whitener_of(trials["mean"], align.shrinkage)
        scores = classifier.predict(state, mixed(whitener, arrival.signal[None]))[0]
        latest = jnp.where(
            entered, jnp.concatenate([state["latest"][1:], arrival.signal[None]]), state["latest"]
        )
        learnt = jax.lax.cond(
            entered & (trials["count"] >= t_time.batch_size),
            lambda: _updated(classifier, t_time, state, mixed(whitener, latest)),
            lambda: {name: state[name] for name in ("variables", "adam", "sure")},
        )
        return scores, state | learnt | {"trials": trials, "latest": latest}

    source = aligning.stage(classifier.from_scratch("training", Scope.SOURCES, train))
    return streaming(Stage("first use", Scope.SOURCES, start, (source,)), step)
