"""Compiling the kernels ahead of the work, into numba's cache."""


def warm(shapes: bool = True) -> None:
    import numpy as np

    from qband_dist.stats.fit import fit
    from qband_dist.stats.groups import arrange
    from qband_dist.stats.kappa import Kappas
    from qband_dist.stats.method import Method

    x = np.arange(40.0) // 2
    groups, _ = arrange(np.arange(40) // 20, 2, x, x)
    fit(groups, np.unique(x), 0.5, Method(shape="s-shaped" if shapes else "monotone"), Kappas())
