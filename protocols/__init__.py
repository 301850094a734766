"""What the microBS and the links say and decide.

Rules for every module here:

- No SimPy, no clock, no file, no random generator and no import of `d2dsim`.
- A microBS role is a generator that yields `actions`; a link role answers one request at a time.
  Neither knows about time, loss or retries.
- The microBS never holds a link's `Worth`. It learns only what arrives in messages.

Programs import these names from `d2dsim.extend`, which is the stable face of this package.
"""
