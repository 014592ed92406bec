"""Tables made by other programs: parameter ranges, arrays, data series and runs."""
