from tests.helpers import arch
from tractrel.geometry.streamlines import Streamlines
from tractrel.geometry.u_fibres import is_u_fibre


def test_u_fibres_are_short_curved_and_on_one_side():
    lines = [
        arch(30, 10, 4.8),
        arch(30, 10, 3),
        arch(30, 3, 4.8),
        arch(30, 20, 4.8),
        arch(5, 10, 4.8),
    ]
    assert is_u_fibre(Streamlines.of(lines)).tolist() == [True, False, False, False, False]
