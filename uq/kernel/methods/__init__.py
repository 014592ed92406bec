"""The numerical methods. They compute nothing themselves, but build the graphs that are compiled.

    programs          puts the parts below together into a kernel's programs: start here

Steps:
    tableau           the coefficients of Tsit5, Dormand-Prince 5(4), Vern7, DOP853 and Rodas5P
    step              the interface that every method's step has
    explicit          an explicit Runge-Kutta step, written out in full
    phases            cuts that step into short parts, which blocks of lanes go through in turn
    explicit_looped   the same step as loops, for a large model
    rosenbrock        a linearly implicit step, with `jacobian` and `sparse_lu`
    dense_output      the interpolant within a step, and bounds on it

The step size:
    step_control      the PI step-size controller, and the initial step
    error_norm        the tolerance of each state, and the scaled errors
    step_limits       further limits, for fast terms and kinks
    stiffness         the test that hands a draw to the Rosenbrock method

Events and outputs:
    event_location    finds where a test changes within a step
    events            queues and applies events
    sliding           chooses the side of a switching surface, or Filippov sliding along it
    reductions        integrals and peaks, accumulated step by step
"""
