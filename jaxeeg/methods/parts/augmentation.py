"""Augmentation for any network's training: recombined trials, and the changes that `train` asks for."""

from dataclasses import dataclass

import jax
from jaxtyping import Array, Float, Int, PRNGKeyArray

from jaxeeg._internal.fields import setting
from jaxeeg.errors import require
from jaxeeg.info import Info
from jaxeeg.signal.augmentation import drop_channels, flip_signs, mirror_trials, shift_trials
from jaxeeg.signal.recombination import Bands, bands_for, check_edges, draw_donors, recombine
from jaxeeg.training.examples import Examples
from jaxeeg.training.settings import TrainSettings


@dataclass(frozen=True)
class AugmentSettings:
    """How recombined trials are made."""

    share: float = setting(0.15, "recombined trials added, as a share of the real ones")
    window: float = setting(0.32, "the STFT's window in seconds")
    edges: tuple[float, ...] = setting(
        (0.0, 8.0, 15.0, 45.0), "the edges of the bands that are swapped, in Hz"
    )
    noise: float = setting(0.01, "the noise added, as a share of a trial's power")

    def __post_init__(self) -> None:
        require(0 < self.share <= 10, f"share must be above 0 and at most 10, not {self.share}.")
        require(self.window > 0 and self.noise >= 0, "window must be above 0 s, and noise 0 or more.")
        check_edges(self.edges)

    def bands(self, info: Info) -> Bands:
        """Returns each band's filter for a cohort's trials."""
        return bands_for(info.n_times, info.sfreq, self.edges, self.window)


def recombined(
    key: PRNGKeyArray, examples: Examples, picks: Int[Array, " new"], info: Info, settings: AugmentSettings
) -> Float[Array, "new channel time"]:
    """Returns for each picked trial its lowest band, joined with the other bands of random trials.

    Those are of the same class and recording session, and come from `examples` alone.
    """
    assert examples.labels is not None
    donor_key, noise_key = jax.random.split(key)
    groups = examples.sessions * len(info.classes) + examples.labels
    alike = (groups[picks, None] == groups) & examples.real
    donors = draw_donors(donor_key, picks, alike, len(settings.edges) - 1)
    trials = [examples.take(band).signals for band in donors]
    return recombine(noise_key, trials, settings.bands(info), settings.noise)


def varied(
    key: PRNGKeyArray,
    trials: Float[Array, "trial channel time"],
    labels: Int[Array, " trial"],
    info: Info,
    train: TrainSettings,
) -> tuple[Float[Array, "trial channel time"], Int[Array, " trial"]]:
    """Returns trials and their labels after the shifts, flips, mirroring and dropout that are switched on."""
    shift_key, flip_key, mirror_key, dropout_key = jax.random.split(jax.random.fold_in(key, 3), 4)
    if train.shift:
        trials = shift_trials(shift_key, trials, train.shift)
    if train.flip:
        trials = flip_signs(flip_key, trials)
    if train.mirror:
        trials, labels = mirror_trials(mirror_key, trials, labels, info.channels, info.classes)
    if train.channel_dropout:
        trials = drop_channels(dropout_key, trials, train.channel_dropout)
    return trials, labels
