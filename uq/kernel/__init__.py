"""The compiled ODE integrator, which solves one draw in each SIMD lane.

The rest of uq uses four modules. Only `solver` loads LLVM, and Numba if it must compile.

    system      `System` and `Tolerances`: what is to be solved, and how well
    solver      `Solver`, which solves a system for a chunk of draws, and its `Solution`
    status      the codes that say how a draw ended
    structure   what can be told of equations without solving them

`solver` takes the times from `scheduling` and the tolerances from `settings`. `launch` hands them
to the driver, and `solution` reads what the driver wrote.

A system becomes machine code in these stages:

    passes/     rewrite its equations, and find their switches and fast terms
    methods/    write the numerical methods as programs: steps, step-size control, events
    ir/         the form of those programs, which is expression graphs over one work array
    codegen/    compile the programs to vector instructions
    runtime/    one loop for all models, which feeds draws to the lanes and calls the programs

These words are used throughout:

    draw        one set of values of the inputs, and so one initial value problem
    lane        one element of a SIMD vector. It solves one draw at a time, with its own step size
    row         one quantity in the work array, with a value for each lane
    block       the lanes of one vector, with their work array. A small model steps several
    program     straight-line code that reads and writes rows, in all the lanes of a block at once
    stop        a time at which a step must end (other solvers say tstop)
    mark        a stop at which the caller wants the states
    test        a condition in the model, such as I > K
    level       the smooth function whose sign decides a test, such as I - K (an event function)
    group       states that stay at zero once they are all zero, such as E and I
"""
