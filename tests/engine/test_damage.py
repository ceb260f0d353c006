"""Files that are damaged, disks that are full, and what shared files give away."""

import random
import shutil
import subprocess
import sys

import pytest
from recordings import QUICK, study, write_cohort

from jaxeeg import Decoder, InputError, load_config, write_report
from jaxeeg.cli import main
from jaxeeg.data import cache

DAMAGE_AND_FULL_DISK = """
import resource, signal, sys
from pathlib import Path
import numpy as np
from jaxeeg.cli import main
from jaxeeg.engine.checkpoints import save_tree
main(["predict", sys.argv[1], "none.fif"])
signal.signal(signal.SIGXFSZ, signal.SIG_IGN)
resource.setrlimit(resource.RLIMIT_FSIZE, (4096, 4096))
try:
    save_tree(Path(sys.argv[1]).with_name("full"), {str(n): np.random.rand(9000) for n in range(9)})
except OSError as error:
    print(error, file=sys.stderr)
"""


@pytest.fixture(scope="module")
def made(tmp_path_factory):
    folder = tmp_path_factory.mktemp("private")
    settings = QUICK | {"methods": "ocular", "data.root": write_cohort(folder / "lab")}
    study("resTL:files", folder / "out/study", settings)
    write_report(folder / "out/study")
    Decoder.train(load_config("resTL:files", settings)).save(folder / "out/decoder")
    return folder / "out"


def test_shared_files_hold_no_absolute_path(made):
    written = [path for path in made.rglob("*") if path.is_file()]
    assert len(written) > 20 and [path for path in written if bytes(made.parent) in path.read_bytes()] == []


@pytest.mark.parametrize("name", ["results.csv", "predictions.csv"])
@pytest.mark.parametrize("whole_lines", [True, False])
def test_a_table_that_is_cut_short_is_refused(name, whole_lines, made, tmp_path):
    table = shutil.copytree(made / "study", tmp_path / "study") / name
    text = table.read_text()
    table.write_text("".join(text.splitlines(True)[:-1]) if whole_lines else text[:-3])
    with pytest.raises(InputError, match=rf"{name}.*cut short.*Run the study again"):
        write_report(table.parent)


def test_a_damaged_decoder_and_a_full_disk_take_one_line_each(made, tmp_path):
    decoder = shutil.copytree(made / "decoder", tmp_path / "decoder")
    for path in decoder.glob("arrays/**/d/*"):
        path.write_bytes(path.read_bytes()[:40])
    command = [sys.executable, "-c", DAMAGE_AND_FULL_DISK, str(decoder)]
    damaged, full = subprocess.run(command, capture_output=True, text=True).stderr.splitlines()
    assert "train the decoder again" in damaged and "too large" in full


def flip_a_bit(path, chance):
    content = bytearray(path.read_bytes())
    content[chance.randrange(len(content))] ^= 1 << chance.randrange(8)
    path.write_bytes(content)


@pytest.mark.parametrize("seed", range(6))
def test_one_flipped_bit_in_stored_arrays_is_refused(seed, made, tmp_path):
    chance, copy = random.Random(seed), shutil.copytree(made, tmp_path / "out")
    settings = QUICK | {"methods": "ocular", "data.root": made.parent / "lab"}
    for pattern, read in (
        ("decoder/arrays/**/d/*", lambda: Decoder.load(copy / "decoder")),
        ("study/checkpoints/**/d/*", lambda: study("resTL:files", copy / "study", settings)),
    ):
        flip_a_bit(chance.choice(sorted(copy.glob(pattern))), chance)
        with pytest.raises(InputError, match=r"is damaged \(.* does not match its checksum"):
            read()


def test_a_cache_entry_with_a_flipped_bit_is_made_again(tmp_path, monkeypatch):
    monkeypatch.setenv("JAXEEG_CACHE", str(tmp_path))
    facts, chance = [[256.0, ["C3", "C4"]]], random.Random(0)
    for _ in range(200):
        assert cache.remembered("layouts", lambda: facts) == facts
        flip_a_bit(*tmp_path.glob("trials/*.json"), chance)


def test_no_command_writes_over_its_input_or_into_a_decoder(made, tmp_path, capsys):
    lab, decoder = shutil.copytree(made.parent / "lab", tmp_path / "lab"), made / "decoder"
    recording = lab / "S01_raw.fif"
    (tmp_path / "link.csv").symlink_to(recording)
    before = {path: path.read_bytes() for path in (*lab.iterdir(), *made.rglob("*")) if path.is_file()}
    for command, named in (
        (f"predict {decoder} {recording} --out={recording}", "is an input"),
        (f"predict {decoder} {recording} --out={tmp_path}/link.csv", "is an input"),
        (f"predict {decoder} {recording} --out={lab}/dataset.toml", "lies with the recordings"),
        (f"predict {decoder} {recording} --out={decoder}/decoder.json", "may hold only a decoder"),
        (
            f"predict {decoder} {recording} --learn --save={tmp_path}/L --out={tmp_path}/L/p.csv",
            "only a decoder",
        ),
        (f"report {made}/study --out={made}/study/results.csv", "is an input"),
    ):
        assert main([*command.split(), "--overwrite"]) == 2 and named in capsys.readouterr().err
    assert before == {path: path.read_bytes() for path in before}
    for _ in range(2):  # its own table it may replace
        assert main(["predict", str(decoder), str(recording), f"--out={lab}/p.csv", "--overwrite"]) == 0


def test_a_seed_given_as_a_count_is_refused_at_once(capsys):
    assert main(["run", "--config=resTL", "--config.n_seeds=1000000000"]) == 2
    assert "n_seeds must be at most" in capsys.readouterr().err
