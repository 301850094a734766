"""Telling whether two processes, or a process and a store, hold the same code.

A user's part is known by what it is in memory, whether it came from a notebook, a script or a
package. Its fingerprint covers:

- its compiled code. Comments do not count, nor does a file that was edited but not reloaded.
- all that it reaches: the user's functions, classes and modules, constants, defaults, closures, the
  arguments of a `partial`, an object's state, and the environment variables that it names.
- the other parts and the data files that it names. A path that is built at run time is missed.
- the name and `__version__` of what it takes from another installed package. A package that has no
  version counts as the user's own.

If a part holds something that cannot be looked into, such as a generator, its stored runs are kept
only with `--allow-changed-code`.

Each worker checks its parts against the caller's. Where its own import fails or differs, it takes
the caller's copy, and if that differs too, the study is refused. d2dsim itself is known by its
files, so a patch in memory is missed.
"""
