import jax
import pytest
from flax import linen as nn

from jaxeeg import register_network
from jaxeeg.cli import main
from jaxeeg.engine import devices
from jaxeeg.linear import cca
from jaxeeg.models.kernels import convolution


@pytest.fixture
def fresh_traces():
    jax.clear_caches()
    yield
    jax.clear_caches()


@pytest.mark.long
def test_the_kernels_and_a_network_pass_on_cpu_devices(capsys):
    assert main(["selfcheck", "cca", "itrca", "logistic", "long_filter_bank", "scalogram_cnn"]) == 0
    printed = capsys.readouterr().out
    assert f"Passed: 5 of 5 on {len(jax.devices())} × cpu" in printed and jax.__version__ in printed


def test_a_broken_solver_fails_alone(monkeypatch, capsys, fresh_traces):
    monkeypatch.setattr(cca, "leading_direction", lambda matrices: cca.unit(matrices[..., 0]))
    assert main(["selfcheck", "cca", "trca"]) == 1
    assert "cpu: cca. Trust no study" in capsys.readouterr().err


def test_a_broken_layer_fails(monkeypatch, capsys, fresh_traces):
    native = jax.lax.conv_general_dilated
    monkeypatch.setattr(
        convolution.jax.lax, "conv_general_dilated", lambda x, w, *a, **k: native(x, w[::-1], *a, **k)
    )
    assert main(["selfcheck", "scalogram_cnn"]) == 1
    assert "scalogram_cnn" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("file", "packages", "remedy"),
    [("nvidia0", {}, "extra `cuda`"), ("null", {"jax-cuda13-plugin": "1"}, "driver 580")],
)
def test_a_silent_fallback_to_the_cpu_fails(file, packages, remedy, tmp_path, monkeypatch, capsys):
    (tmp_path / file).touch()
    monkeypatch.setattr(devices, "_DEVICE_FILES", tmp_path)
    monkeypatch.setattr(devices, "accelerator_packages", lambda: packages)
    monkeypatch.setattr(devices, "_is_cpu_chosen", lambda: False)
    assert main(["selfcheck"]) == 1
    assert remedy in capsys.readouterr().err


def test_another_device_than_expected_fails_and_an_unknown_check_is_refused(capsys):
    assert main(["selfcheck", "--expect=tpu"]) == 1
    assert "asks for a TPU" in capsys.readouterr().err
    assert main(["selfcheck", "trac"]) == 2


def test_a_network_of_another_shape_is_named_and_stops_no_other_check(registries, capsys):
    class Fixed(nn.Module):
        @nn.compact
        def __call__(self, x, train):
            return nn.Dense(2)(x.reshape(len(x), 22 * 1000))

    register_network("fixed", lambda info: Fixed())
    assert main(["selfcheck", "csp"]) == 0
    assert main(["selfcheck", "fixed"]) == 2
    assert "The network fixed" in (error := capsys.readouterr().err) and "8 × 400" in error
