"""Two-level multigrid, whose iterations hardly grow near the critical mass.

The low modes of D look alike within a small block. So a few of them, cut into blocks, span all the
others nearly (Lüscher, arXiv:0706.2298). D within that span is the operator of a coarse lattice.
One cycle solves there for the low modes, and a smoother then damps the rest (Frommer et al.,
arXiv:1303.1377).

    sizes, blocks → basis, deflation → coarse, galerkin, smoother → cycle → low_modes → method
"""
