"""DeepDream and DeepInversion in the place of ResTL's calibration. `restl.start` says where they begin."""

from collections.abc import Callable

import jax.numpy as jnp
from flax import traverse_util
from jaxtyping import Array

from jaxeeg.errors import InputError
from jaxeeg.info import Info
from jaxeeg.methods.imagery.restl import adapted
from jaxeeg.methods.imagery.restl_paper import DisentangleSettings, Loss, RestlSettings, disentangling
from jaxeeg.methods.interface import Method
from jaxeeg.methods.parts.aligned import UNALIGNED, Aligning
from jaxeeg.methods.parts.classifier import Signals
from jaxeeg.models.catalogue import ModelSettings, disentangled_network
from jaxeeg.training import losses
from jaxeeg.training.loop import TrainSettings, Variables

_VARIATION, _SIZE, _STATISTICS = 1e-4, 1e-5, 0.05
_FIRST_LAYER = 10.0


def _mismatch(sown_values: Variables) -> Array:
    """Adds each batch norm's distance from its running statistics. The first counts tenfold."""
    distances = {path: sown[0] for path, sown in traverse_util.flatten_dict(sown_values, sep="/").items()}
    first = min((path for path in distances if path.startswith("stem")), default=None)
    if first is None:
        raise InputError("deep_inversion needs the batch norms of a built-in network. Take deep_dream.")
    return sum(distances.values()) + (_FIRST_LAYER - 1) * distances[first]


def inversion_method(match_statistics: bool) -> Callable[..., Method]:
    """Returns the factory of DeepInversion, or without `match_statistics` of DeepDream."""

    def factory(
        info: Info,
        *,
        model: ModelSettings,
        train: TrainSettings,
        disentangle: DisentangleSettings,
        restl: RestlSettings,
        align: Aligning = UNALIGNED,
    ) -> Method:
        align = align.or_else("rest" if restl.anchored else "none")
        classifier = align.classifier(info, disentangled_network(info, model), train)
        source = disentangling(classifier, train, disentangle)

        def objective(variables: Variables, labels: Array, _: Signals) -> Loss:
            def loss(x: Signals) -> tuple[Array, Array]:
                mutable = ["mismatch"] if match_statistics else []
                logits, sown_values = classifier.network.apply(variables, x, False, mutable=mutable)
                priors = _VARIATION * losses.distance(x[..., 1:].ravel(), x[..., :-1].ravel())
                priors += _SIZE * jnp.linalg.norm(x.reshape(len(x), -1), axis=1).mean()
                statistics = _STATISTICS * _mismatch(sown_values["mismatch"]) if match_statistics else 0  # type: ignore[arg-type]
                return losses.cross_entropy(logits, labels).mean() + priors + statistics, logits

            return loss

        name = "inversion" if match_statistics else "dreaming"
        return align.method(info, adapted(name, classifier, source, objective, restl))

    guide = "smoothness and batch-norm statistics" if match_statistics else "smoothness"
    factory.__doc__ = f"ResTL's network, fine-tuned on signals made for each class, guided by {guide}."
    return factory
