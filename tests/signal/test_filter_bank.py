import jax
import numpy as np
import pytest

from jaxeeg.signal import filter_bank, zero_phase


def test_the_filter_bank_fits_low_rates_and_short_windows():
    bands = filter_bank.sub_bands(64, (8, 88), 5)
    assert [low for low, _ in bands] == [8, 16, 24] and bands[0][1] < 32
    assert np.isfinite(filter_bank.bank_matrix(64, bands, 10)).all()


@pytest.mark.parametrize("length", [12, 300])
def test_long_windows_are_filtered_as_by_the_matrix(length, rng, monkeypatch):
    x = (rng.normal(size=(2, 3, length)).cumsum(-1) + 50).astype(np.float32)

    def results():
        return filter_bank.in_bands(x, 250, ((8, 13), (13, 30)), last=10), filter_bank.tilted(x, 250, 10)

    expected = results()
    monkeypatch.setattr(zero_phase, "LONGEST_BY_MATRIX", 0)
    for ours, theirs in zip(results(), expected, strict=True):
        np.testing.assert_allclose(ours, theirs, atol=1e-4)


def test_the_constants_of_a_long_window_grow_with_its_length_alone():
    program = jax.make_jaxpr(lambda x: filter_bank.in_bands(x, 1000, ((8, 13),)))(np.zeros((2, 8000), "f4"))
    assert 0 < sum(constant.size for constant in program.consts) < 5 * 8000
