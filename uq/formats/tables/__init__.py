"""Read tables as people save them: CSV, other delimited text, xlsx and SALib's files.

A table is read in three stages.

1. Bytes to cells. `grid.read_grid` opens a file with one of the readers in `files/`, and gives the
   rows of text that `cells` defines.
2. Cells to values. `notation/` reads numbers, ranges, distributions and the words of headings, and
   `times` reads dates.
3. Meaning. There are four readers: `parameters/`, `matrix/`, `series` and `runs/`. The first finds
   its header by the words in it. The other three start from `layout.find_table`, which finds a
   block of numbers by its shape and gives a `table.Table`.

Every stage follows the same rules. A key in the `source.TableFile` overrides any guess. Whatever is
guessed or passed over is noted there. Whatever has two readings is refused, and the message gives
the key that settles it.
"""
