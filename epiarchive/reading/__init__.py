"""From the files that people have to rows that an archive can store.

`files` opens any source as a table, `plan` tells what its columns are for, `cells` reads their
dates, numbers and keys, `rows` and `totals` make changes of them, and `readers` stores those.
"""
