"""A recording against the electrodes of `data.reference`."""

from jaxeeg.data.channels import channel_key
from jaxeeg.data.preprocessing.plan import AVERAGE, Preprocessing
from jaxeeg.data.preprocessing.repair import bridge_gaps
from jaxeeg.data.recording import Recording, Segments
from jaxeeg.errors import require


def rereferenced(recording: Recording, signals: Segments, plan: Preprocessing) -> Segments:
    """Subtracts the mean of the named electrodes. The recording's own reference is one of them, at 0."""
    if plan.reference in ((), AVERAGE):
        return signals
    keys = list(map(channel_key, recording.channels))
    stored = [name for name in plan.reference if channel_key(name) != channel_key(recording.reference)]
    lacking = [name for name in stored if channel_key(name) not in keys]
    require(
        not lacking,
        f"{recording.origin} has no electrode {', '.join(lacking)} for data.reference. Give `average`, or "
        f"some of {', '.join(recording.channels)}.",
    )
    electrodes = recording.signals[:, [keys.index(channel_key(name)) for name in stored]].astype(float)
    bridge_gaps(electrodes)
    return signals - electrodes.sum(1, keepdims=True) / len(plan.reference)
