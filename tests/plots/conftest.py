import pytest


@pytest.fixture(autouse=True)
def pyplot():
    """Draw every figure that a test made, since many faults show only then."""
    pytest.importorskip("matplotlib").use("Agg")
    from matplotlib import pyplot

    yield pyplot
    try:
        for number in pyplot.get_fignums():
            pyplot.figure(number).draw_without_rendering()
    finally:
        pyplot.close("all")
