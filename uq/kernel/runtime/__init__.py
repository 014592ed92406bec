"""The compiled loop that all models share, which advances the lanes and refills them.

driver        the loop itself: start here
draws         how it moves draws into lanes, and their results out
stops         what it does at a stop: events, marks, samples and tallies
dense_search  its searches within one step, for a peak or a change in a test
layout        the rows of the work array, and the numbers of the programs
arrays        the arrays that the driver is given
plain_array   their Numba type
timetable     the times of timed events, worked out beforehand in NumPy
intrinsics    the primitives that Numba lacks, such as calling a kernel by its address
"""
