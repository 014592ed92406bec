"""Learn what the equations would show, for a model whose rates are a compiled function.

The kernel reads switches, pulses and groups of states from the form of the equations. An external
function (see `uq.expr.external`) has none, so it is called at many points before the first run. The
points depend on the model alone, and never on the draws, so no run depends on its chunk.

    points      the states and parameters at which it is called
    times       the times at which it jumps, and its narrowest pulse
    groups      the sets of states that stay at zero
"""
