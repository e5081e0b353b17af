import matplotlib.pyplot as plt


def pytest_collectreport():
    """A recipe runs when it is collected. The next must not draw on it."""
    plt.close("all")
