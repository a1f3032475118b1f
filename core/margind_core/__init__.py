"""margind's rules and arithmetic. Nothing here reads a file, a socket or a clock.

The supported way in is the `margind` package; this one's modules may change between releases.
"""

__all__: list[str] = []
