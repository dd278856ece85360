"""Compiling the kernels ahead of the work, into numba's cache."""


def warm(
    shapes: bool = True, *, rows: bool = True, blocks: bool = True, checks: bool = True, probes: bool = True
) -> None:
    """Run a tiny batch through every kernel that a job can use; or, with arguments, that one job will use.

    `rows` and `blocks` are the two kinds of band, and `checks` is the proof of breaches from the rows.
    The kernels for `input.block` are compiled with `blocks`. `probes` adds to `shapes` those of `refine = "rows"`.
    """
    from itertools import product

    import numpy as np

    from qband_dist.stats.dispersion import neighbours_alike
    from qband_dist.stats.fit import fit
    from qband_dist.stats.groups import Designs, arrange
    from qband_dist.stats.kappa.choice import Kappas
    from qband_dist.stats.method import Independent, Method
    from qband_dist.stats.order import FEW_ROWS, order_within
    from qband_dist.stats.shares import Shares
    from qband_dist.stats.thinning import rows_to_keep

    rows_to_sort = np.arange(FEW_ROWS + 1)
    order_within(rows_to_sort % 2, 2, rows_to_sort)
    # The first group has too few blocks for a bound, and the second has enough.
    group, block, x = np.arange(40) // 20, np.arange(40).clip(18), np.arange(40.0) // 2
    groups, _ = arrange(group, 2, x, x, block)
    kinds: dict[Independent, bool] = {"rows": rows, "blocks": blocks}
    for independent in (kind for kind, wanted in kinds.items() if wanted):
        method = Method(
            shape="s-shaped" if shapes else "monotone",
            independent=independent,
            refine="rows" if probes else "envelope",
        )
        fitted = fit(groups, np.unique(x), 0.5, method, Kappas())
        if checks:
            fitted.bounds.excess(groups.y, groups.first_point[:-1], groups.first_point[1:], upper=False)
    if rows:
        # κ from a ladder and from the sampler, for a tie-free and a tied design; and from a long tied one's scan.
        for ends, alpha in product((np.arange(41), np.arange(41) * 2), (0.05, 1e-4)):
            Kappas().choose(Designs(np.array([0, 40]), ends), 0.5, Method(alpha=alpha))
        Kappas().choose(Designs(np.array([0, 1025]), np.arange(1026) * 2), 0.5, Method())
    if blocks:
        neighbours_alike(groups, np.unique(x))
        Shares.of(group, 2, x > 5, block).proven_over(0.1, level=0.05)
        hashes = block.astype(np.uint64)
        rows_to_keep(group=group, block=block, block_hash=hashes, x=x, y=x, max_block_rows=1, seed=0)
