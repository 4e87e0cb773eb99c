"""From the files that people have to rows that an archive can store.

`sources` finds the files, `files` opens each as a table, `cells` reads its dates, numbers and keys,
`inference` decides what each column is for, `layouts` turns rows into changes, `checks` compares
them with the archive, and `intake` stores them.
"""
