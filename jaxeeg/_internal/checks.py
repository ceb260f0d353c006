"""Shape and type checks at the library's door. They run as a function is traced, and cost nothing after."""

from typing import Any

import chex
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from jaxeeg.errors import InputError


class Axes:
    """Checks the arrays of one call by the names of their axes. Axes of one name must be of one length.

    A leading `...` stands for any number of further axes. `sizes` are lengths that are known beforehand.
    """

    def __init__(self, **sizes: int) -> None:
        self._sizes = sizes

    def floats(self, name: str, values: Any, axes: str) -> Array:
        """Returns a checked array of floating-point numbers."""
        return self._checked(name, values, axes, float, "floating-point numbers")

    def integers(self, name: str, values: Any, axes: str) -> Array:
        """Returns a checked array of whole numbers."""
        return self._checked(name, values, axes, int, "integers")

    def labels(self, values: Any, n_classes: int) -> Array:
        """Returns each trial's checked class. Their range is checked too, unless they are traced."""
        labels = self.integers("labels", values, "trial")
        if not isinstance(values, jax.core.Tracer) and not np.isin(values, range(n_classes)).all():
            raise InputError(f"labels must be from 0 to {n_classes - 1}, and they hold {np.unique(values)}.")
        return labels

    def _checked(self, name: str, values: Any, axes: str, kind: type, kind_name: str) -> Array:
        try:
            array = jnp.asarray(values)
            chex.assert_type(array, kind)
        except (AssertionError, TypeError, ValueError):
            held = getattr(values, "dtype", type(values).__name__)
            raise InputError(f"{name} must be an array of {kind_name}, not of {held}.") from None
        names = axes.split()
        try:
            chex.assert_shape(array, [... if axis == "..." else self._sizes.get(axis) for axis in names])
        except AssertionError:
            wanted = ", ".join(
                f"{axis}={self._sizes[axis]}" if axis in self._sizes else axis for axis in names
            )
            raise InputError(f"{name} has shape {array.shape}, and must have the axes ({wanted}).") from None
        named = [axis for axis in names if axis != "..."]
        self._sizes.update(zip(reversed(named), reversed(array.shape), strict=False))
        return array
