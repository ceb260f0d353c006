import pytest

from jaxeeg.data.folders.listing import folder_dataset

MANIFEST = 'files = "S{{subject}}{ending}"\ntrial = [0, 1]\n[classes]\na = 1\nb = 2\n'


@pytest.mark.parametrize(
    ("ending", "changed", "voided"),
    [
        (".vhdr", "S1.eeg", ["1"]),
        (".vhdr", "S2.vmrk", ["2"]),
        (".vhdr", "notes.txt", []),
        (".vhdr", "before_renaming.eeg", ["1", "2"]),
        (".set", "S1.fdt", ["1"]),
        ("_raw.fif", "S2_raw-1.fif", ["2"]),
        (".edf", "S10.eeg", []),
    ],
)
def test_a_subjects_stamp_follows_their_own_files_alone(ending, changed, voided, tmp_path):
    (tmp_path / "dataset.toml").write_text(MANIFEST.format(ending=ending))
    for subject in "12":
        (tmp_path / f"S{subject}{ending}").write_text("header")

    def stamps():
        dataset = folder_dataset(tmp_path)
        return {subject: dataset.stamp(subject) for subject in dataset.subjects}

    before = stamps()
    (tmp_path / changed).write_text("samples")
    assert [subject for subject, stamp in stamps().items() if stamp != before[subject]] == voided
