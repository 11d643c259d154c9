"""The fast path: Thiele's equation for every model, compiled.

Near the present, and in the past that is in doubt, each life is solved on pieces of time of its own. Further ahead,
the spells that depend on their duration come from kernels, which the lives of a cell share.

    solving     asks the questions, and spreads the lives over the cores
    plan        turns a model into programs, with `programs` for its formulas
    cells       finds the lives that share a kernel
    compiled    follows one life
"""
