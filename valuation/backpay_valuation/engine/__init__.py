"""The fast path: Thiele's equation for every model, compiled.

Near the present, and in the past that is in doubt, each life is solved on pieces of time of its own. Further ahead,
the spells that depend on their duration come from kernels, which the lives of a cell share.

    solving       asks the questions, and spreads the lives over the cores
    plan          turns a model into programs, with `programs` for its formulas
    sharing       parts a model into what a cell shares and what is each life's own
    cells         finds the lives that share a kernel
    kernels       builds a cell's kernels, with `continuance` for its continuance table
    workspace     lays out lives, money and memory as the compiled code wants them
    compiled      follows one life, from `lives` on
"""
