from jaxeeg.info import Info
from jaxeeg.signal.mirror import mirror_of


def test_the_mirror_pairs_electrodes_and_sides_or_changes_nothing():
    def mirror(channels, classes):
        return [places.tolist() for places in mirror_of(Info(1.0, channels, classes, 1))]

    sides = ("left_hand", "feet", "right_hand")
    assert mirror(("C3", "Cz", "FT10", "C4", "FT9"), sides) == [[3, 1, 4, 0, 2], [2, 1, 0]]
    assert mirror(("C3", "Cz"), sides) == [[0, 1], [0, 1, 2]]
    assert mirror(("C3", "C4"), ("a", "b")) == [[0, 1], [0, 1]]
